"""A linear master problem on a tableau, which holds a cut only once that has been violated.

Cuts are dense and many, and few of them bind. Building and checking a whole program for each solve
would cost several times as much as the pivots do.
"""

from contextlib import suppress

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.cut_pool import FEASIBILITY, ONLY, CutPool
from distsp.cuts.node_programs import NodeLayout
from distsp.programs.batch import Programs
from distsp.solvers.backends.tableau import Tableau
from distsp.solvers.interface import Solutions, SolverSettings, Status
from distsp.solvers.routes import SPARSITY
from distsp.solvers.verify import rows_hold, verify
from distsp.tolerances import PIVOTING_FEASIBILITY

SMALL_CELLS, MOST_CELLS = 2**15, 2**20  # of a tableau: it always pays, and it leaves the cache
LEAST_ADMITTED = 64  # cuts at a time, or as many as there are columns


class DenseMaster:
    """Each solve starts from the basis of the last."""

    def __init__(self, layout: NodeLayout, cuts: CutPool, settings: SolverSettings) -> None:
        self._layout, self._cuts, self._settings = layout, cuts, settings
        self.has_ray = False  # which is why the last solve had no optimum
        self._start: tuple[Ints, Ints, Floats] | None = None  # nonbasic; its cuts' slots and rows

    def solve(self, lp: Programs, wants_proof: bool) -> Solutions | None:
        """The optimum of the root's own program under the cuts. None leaves it to other solvers."""
        cuts, found, self.has_ray = self._cuts, None, False
        cells = (lp.rows + lp.columns) * lp.columns
        entries = len(lp.matrix.rows) + cuts.slopes.size
        is_dense = cells < min(SMALL_CELLS + SPARSITY * entries, MOST_CELLS)
        if is_dense and cuts.are_complete(ONLY)[0] and (lp.lower <= lp.upper).all():
            with suppress(np.linalg.LinAlgError), self._settings.timers.measure("solver"):
                found = self._optimum(lp, wants_proof)
            self._settings.timers.counts["solves"] += 1
        self._start = self._start if found else None
        return found

    def _optimum(self, lp: Programs, wants_proof: bool) -> Solutions | None:
        cuts, first = self._cuts, lp.columns + lp.rows  # the latter is the first cut's variable
        nonbasic, slots, rows = self._start or (np.arange(lp.columns), ONLY[:0], lp.cost[:0])
        current, limits = self._rows(slots)
        limits[(current != rows).any(axis=1), 0] = -np.inf  # that slot has another cut by now
        own = np.column_stack([lp.row_lower[0], lp.row_upper[0]])
        matrix = np.vstack([lp.matrix.dense()[0], rows])
        tableau = Tableau(lp, matrix, np.vstack([own, limits]), nonbasic)
        is_out, is_stale = cuts.intercepts[0] > -np.inf, limits[:, 0] == -np.inf
        is_out[slots[~is_stale]] = False
        new = self._best(np.where(is_out, 1 + cuts.used_at[0] - cuts.used_at.min(), 0.0), lp)
        units = np.where(cuts.groups[0] == FEASIBILITY, 1.0, self._layout.unit)
        tolerance = PIVOTING_FEASIBILITY * lp.tolerance_scale
        while True:
            tableau.add_rows(*(added := self._rows(new)))
            slots, rows, is_out[new] = np.append(slots, new), np.vstack([rows, added[0]]), False
            if tableau.optimise(self._settings):
                x, duals = tableau.solution()
                excess = self._layout.cut_excess(cuts, x) / units - tolerance
                if not len(new := self._best(np.where(is_out, excess, 0.0), lp)):
                    break
            elif not len(new := np.flatnonzero(is_out)):  # a ray may be for want of these
                self.has_ray = tableau.has_ray
                return None
        nonbasic = np.sort(tableau.nonbasic)
        tight = nonbasic[nonbasic >= first] - first
        nonbasic[nonbasic >= first] = first + np.arange(len(tight))
        self._start = nonbasic, slots[tight], rows[tight]
        binding = tight[~np.isin(tight, np.flatnonzero(is_stale))]
        cuts.used_at[0, slots[binding]] = cuts.clock
        duals = np.append(duals[: lp.rows], duals[lp.rows + binding])
        return self._checked(lp, x[None], duals[None], slots[binding] if wants_proof else None)

    def _checked(
        self, lp: Programs, x: Floats, duals: Floats, slots: Ints | None
    ) -> Solutions | None:
        """A bound needs only the binding cuts, whose `slots` are given if one is wanted."""
        found, pool = Solutions.unsolved(lp), self._cuts
        found.x, found.duals, found.status[:] = x.clip(lp.lower, lp.upper), duals, Status.OPTIMAL
        if slots is None:
            found.objective = lp.objective_at(found.x)
            holds = rows_hold(lp.matrix, found.x, lp.row_lower, lp.row_upper, lp.tolerance_scale)
            return found if holds[0] else None
        binding = pool.take(slots)
        verify(self._layout.with_cuts(lp, binding, ONLY), found)
        return found if found.status[0] == Status.OPTIMAL and binding.are_complete(ONLY) else None

    def _rows(self, slots: Ints) -> tuple[Floats, Floats]:
        layout, rows = self._layout, self._layout.cut_rows(self._cuts, slots)
        matrix = np.zeros((len(slots), len(layout.path) + layout.groups))
        matrix[:, np.append(layout.outgoing, np.arange(-layout.groups, 0))] = rows[:, 1:]
        return matrix, np.column_stack([rows[:, 0], np.full(len(slots), np.inf)])

    @staticmethod
    def _best(scores: Floats, lp: Programs) -> Ints:
        slots = np.flatnonzero(scores > 0)
        return slots[np.argsort(-scores[slots])[: max(LEAST_ADMITTED, lp.columns)]]
