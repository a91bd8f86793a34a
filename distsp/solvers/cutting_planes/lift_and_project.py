"""The multipliers of lift-and-project cuts, from the membership LP of Bonami, On optimizing over
lift-and-project closures.

If an integer has the fraction f at a point, and no split on it cuts the point off, the point is
a mixture of one from each side. It can then move so far that the integer gains f(1 − f). The LP
looks for that move, and if there is none, its duals sum the rows into one whose rounding is a cut.
Unlike a Gomory cut, this needs no vertex, so it also serves where a first stage has been fixed.
"""

from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.kernels.rounding.mir import AT_BOUND
from distsp.kernels.rounding.tables import Lines, Variables
from distsp.programs.batch import Programs
from distsp.solvers.cutting_planes.inequalities import lines_of, owners_of
from distsp.solvers.interface import NO_LIMITS, SolverSettings, Status
from distsp.solvers.solver import Solver
from distsp.sparse import SparseStack

LEAST_SHORTFALL = 1e-3  # of the move
NOISE = 1e-11  # of a multiplier
FEWEST_SPLITS, FIRST_SPLITS, MOST_SPLITS = 4, 16, 128


class Splits:
    """How many of a program's integers get a cut in a round. Cuts that are made together gain far
    more than as many in turn, so there are as many as the time allows."""

    count = FIRST_SPLITS

    def adapt(self, seconds: float, allowed: float) -> None:
        factor = 2.0 if 2 * seconds < allowed else 0.5 if seconds > 2 * allowed else 1.0
        self.count = int(min(max(factor * self.count, FEWEST_SPLITS), MOST_SPLITS))


def multipliers(
    rows: Lines, own: Variables, splits: Ints, settings: SolverSettings
) -> tuple[Lines, Floats]:
    """A line for each of these integers that gives a cut, and their fractions."""
    count, fractions = own.switches.shape[1], own.point[splits, None] % 1
    below, above = own.point - own.lower, own.upper - own.point
    below, above = (np.where(it > AT_BOUND, it, 0.0) for it in (below, above))
    can_move = ((below > 0) & (above > 0))[:count]
    can_move[splits] = True
    at, columns = np.flatnonzero(can_move[rows.indices]), np.flatnonzero(can_move)
    used, places = np.unique(owners_of(rows)[at], return_inverse=True)
    entries = places, np.searchsorted(columns, rows.indices[at]), rows.values[None, at]
    below, above = (it[np.append(columns, count + used)] for it in (below, above))
    least = -np.minimum(fractions * below, (1 - fractions) * above)
    most = np.minimum(fractions * above, (1 - fractions) * below)
    moved, wanted = (
        (np.arange(len(splits)), np.searchsorted(columns, splits)),
        fractions * (1 - fractions),
    )
    cost = np.zeros((len(splits), width := len(columns)))
    cost[moved], most[moved] = -1.0, wanted[:, 0]
    lps = Programs(
        count=len(splits),
        cost=cost,
        lower=least[:, :width],
        upper=most[:, :width],
        row_lower=least[:, width:],
        row_upper=most[:, width:],
        matrix=SparseStack.from_entries((len(used), width), entries),
        hessian=SparseStack.from_entries((width, width)),
        constant=np.zeros((1, 1)),
        integer=np.zeros(width, bool),
    )
    quick = replace(
        settings, name="auto", shares_warm_starts=True, needs_presolve=False, follows_clock=False
    )
    found = Solver(quick, diagnose=False).claim(lps, np.arange(len(splits)), NO_LIMITS)
    is_cut = (found.status == Status.OPTIMAL) & (found.x[moved] < wanted[:, 0] - LEAST_SHORTFALL)
    duals = found.duals[is_cut]
    owners, places = np.nonzero(np.abs(duals) > NOISE)
    return lines_of(owners, used[places], -duals[owners, places], len(duals)), fractions[is_cut, 0]
