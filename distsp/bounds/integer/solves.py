"""Solving some of a rank's bundles at a time, with no other rank waiting on each solve."""

from collections.abc import Collection
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.bounds.decomposition import Decomposition, Family
from distsp.problem.programs import Programs
from distsp.solvers.interface import FULL_EFFORT, Effort, Solutions, Status
from distsp.solvers.solver import Solver

# A poor policy shows in a few bundles, so they are solved in turns: 1, 1, 2, 4 and 8 in every 16.
TURNS = np.array([0, 4, 3, 4, 2, 4, 3, 4, 1, 4, 3, 4, 2, 4, 3, 4])
BUNDLES_A_TURN = 2  # at the least, on each rank


def turns(parts: Decomposition) -> list[Bools]:
    """This rank's bundles in each turn. All ranks have equally many turns."""
    spare = parts.bundles.count / parts.comm.size / len(TURNS) / BUNDLES_A_TURN
    first = int(np.clip(np.ceil(-np.log2(spare)), 0, TURNS.max()))
    own = np.maximum(TURNS[np.array(parts.own, int) % len(TURNS)], first)
    return [own == turn for turn in range(first, TURNS.max() + 1)]


class Vertices(NamedTuple):
    """For each of a rank's bundles: its best known solution under some prices."""

    prices: Floats
    points: Floats  # the hedged columns
    costs: Floats  # without the prices; inf where there is no solution
    bounds: Floats  # on the optimum with the prices

    @property
    def values(self) -> Floats:
        return self.costs + (self.prices * self.points).sum(axis=1)


class LocalSolves:
    """Keeps a solver for each family, and charges each bundle for its time."""

    def __init__(self, parts: Decomposition) -> None:
        self._parts = parts
        self._solvers: WeakKeyDictionary[Family, Solver] = WeakKeyDictionary()
        self._occurred = np.zeros(len(Status))

    def solve(
        self,
        family: Family,
        members: Ints,
        programs: Programs,
        expected: Collection[Status] = (),
        effort: Effort = FULL_EFFORT,
    ) -> Solutions:
        """`programs` are those of `members` alone."""
        if not len(members):
            return Solutions.unsolved(programs)
        solver = self._solvers.setdefault(family, Solver(self._parts.settings))
        found = solver.solve(programs, expected, members, effort)
        self._parts.seconds[family.positions[members]] += found.seconds
        self._occurred[found.status] = 1
        return found

    def agree(self) -> set[Status]:
        """All ranks call this together. Gives the statuses on any of them since the last call."""
        occurred, self._occurred = self._occurred, np.zeros(len(Status))
        return self._parts.agree(occurred)
