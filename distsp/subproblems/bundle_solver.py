"""Solving some of a rank's bundles at a time, with no other rank waiting on each solve."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.problem.programs import Programs
from distsp.solvers.interface import NO_LIMITS, MilpLimits, Solutions, Status
from distsp.solvers.solver import Solver
from distsp.subproblems.bundles import Bundles, Family
from distsp.subproblems.stolen_solves import Batch, shared_claims

BOX, BOX_GROWTH, LARGEST_BOX = 8.0, 1e3, 1e9
# A poor policy shows in a few bundles, so they are solved in turns: 1, 1, 2, 4 and 8 in every 16.
TURNS = np.array([0, 4, 3, 4, 2, 4, 3, 4, 1, 4, 3, 4, 2, 4, 3, 4])
BUNDLES_A_TURN = 2  # at the least, on each rank


def turns(bundles: Bundles) -> list[Bools]:
    """This rank's bundles in each turn. All ranks have equally many turns."""
    spare = bundles.bundling.count / bundles.comm.size / len(TURNS) / BUNDLES_A_TURN
    first = int(np.clip(np.ceil(-np.log2(spare)), 0, TURNS.max()))
    own = np.maximum(TURNS[np.array(bundles.own, int) % len(TURNS)], first)
    return [own == turn for turn in range(first, TURNS.max() + 1)]


class Vertices(NamedTuple):
    """For each of a rank's bundles: its best known solution under some prices."""

    multipliers: Floats
    points: Floats  # the hedged columns
    costs: Floats  # without the prices; inf where there is no solution
    bounds: Floats  # on the optimum with the prices

    @property
    def values(self) -> Floats:
        return self.costs + (self.multipliers * self.points).sum(axis=1)


class LocalSolves:
    """Keeps a solver for each family, and charges each bundle for its time."""

    def __init__(self, bundles: Bundles, alike: bool = False) -> None:
        self._bundles, self._settings = bundles, replace(bundles.settings, alike=alike)
        self._solvers: WeakKeyDictionary[Family, Solver] = WeakKeyDictionary()
        self._occurred = np.zeros(len(Status))
        self.has_free_ray = False  # one that no box stops

    def solve(
        self,
        family: Family,
        members: Ints,
        programs: Programs,
        expected: Collection[Status] = (),
        effort: MilpLimits = NO_LIMITS,
    ) -> Solutions:
        """`programs` are those of `members` alone."""
        if not len(members):
            return Solutions.unsolved(programs)
        solver = self._solvers.setdefault(family, Solver(self._settings))
        batch, comm = Batch(programs, members, effort), self._bundles.comm
        is_shared = bool(programs.integer.any())
        if is_shared and comm.size > 1:
            claims = shared_claims(batch, solver, comm.stealing)
        else:
            claims = solver.claim(*batch)
        found = solver.settle(claims, programs, expected, members, effort)
        self._bundles.charge(family.positions[members], found.seconds, is_shared)
        self._occurred[found.status] = 1
        return found

    def box(
        self,
        family: Family,
        members: Ints,
        programs: Programs,
        found: Solutions,
        columns: Ints,
        reach: float,
        effort: MilpLimits,
    ) -> None:
        """Give each unbounded member a solution far along its ray, by limiting `columns`."""
        size = min(BOX * reach, LARGEST_BOX)
        open_ended = np.flatnonzero(found.status == Status.UNBOUNDED)
        is_boxed = np.isin(np.arange(programs.columns), columns)
        while len(open_ended) and size <= LARGEST_BOX * BOX_GROWTH:
            own = programs.take(open_ended)
            boxed = replace(
                own,
                lower=np.where(is_boxed & np.isinf(own.lower), -size, own.lower),
                upper=np.where(is_boxed & np.isinf(own.upper), size, own.upper),
            )
            # A box can be too small to be feasible, which says nothing about the bundle.
            far = LocalSolves(self._bundles).solve(family, members[open_ended], boxed, (), effort)
            found.x[open_ended], found.objective[open_ended] = far.x, far.objective
            self._occurred[Status.STOPPED] += (far.status == Status.STOPPED).any()
            self.has_free_ray |= bool((far.status == Status.UNBOUNDED).any())
            open_ended, size = open_ended[far.status == Status.INFEASIBLE], size * BOX_GROWTH

    def has_time(self) -> bool:
        """If not, `agree` stops all ranks."""
        self._occurred[Status.STOPPED] += self._settings.seconds_left <= 0
        return not self._occurred[Status.STOPPED]

    def agree(self) -> set[Status]:
        """All ranks call this together. Gives the statuses on any of them since the last call."""
        occurred, self._occurred = self._occurred, np.zeros(len(Status))
        return self._bundles.agree(occurred)
