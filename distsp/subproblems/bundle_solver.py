"""Solving a rank's bundles in rounds, within which no rank waits for another."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.errors import OutOfTime
from distsp.programs.batch import Programs
from distsp.solvers.interface import NO_LIMITS, MilpLimits, Solutions, Status
from distsp.solvers.solver import Solver
from distsp.solvers.stolen_solves import Batch
from distsp.subproblems.bundles import Bundles, Family

# A box around an unbounded bundle is a few times the largest value so far. While it is infeasible
# it grows quickly, up to where the solvers' tolerances would swamp a solution.
BOX, BOX_GROWTH, LARGEST_BOX = 8.0, 1e3, 1e9
# A poor policy shows in a few bundles, so they are solved in turns: 1, 1, 2, 4 and 8 in every 16.
TURNS = np.array([0, 4, 3, 4, 2, 4, 3, 4, 1, 4, 3, 4, 2, 4, 3, 4])
BUNDLES_A_TURN = 2  # at the least on each rank, or ranks would mostly wait for each other


def turns(bundles: Bundles) -> list[Bools]:
    """This rank's bundles in each turn. All ranks have equally many turns."""
    spare = bundles.bundling.count / bundles.comm.size / len(TURNS) / BUNDLES_A_TURN
    first = int(np.clip(np.ceil(-np.log2(spare)), 0, TURNS.max()))
    own = np.maximum(TURNS[np.array(bundles.own, int) % len(TURNS)], first)
    return [own == turn for turn in range(first, TURNS.max() + 1)]


def flagged(occurred: Floats) -> set[Status]:
    """The statuses that occurred, from counts that all ranks share. Raises OutOfTime."""
    statuses = set(map(Status, np.flatnonzero(occurred).tolist()))
    if Status.STOPPED in statuses:
        raise OutOfTime
    return statuses


class BundleSolver:
    """Keeps a solver for each family, and charges each bundle for its time."""

    def __init__(self, bundles: Bundles, shares_warm_starts: bool = False) -> None:
        shares_warm_starts = shares_warm_starts or bundles.settings.shares_warm_starts
        is_factorable = not (shares_warm_starts or bundles.problem.has_integers)
        self._settings = replace(
            bundles.settings, shares_warm_starts=shares_warm_starts, is_factorable=is_factorable
        )
        self._bundles = bundles
        self._solvers: WeakKeyDictionary[Family, Solver] = WeakKeyDictionary()
        self._occurred = np.zeros(len(Status))
        self.has_free_ray = False  # one that no box stops

    def sweep(
        self,
        batches: Sequence[Programs],
        expected: Collection[Status] = (),
        limits: MilpLimits = NO_LIMITS,
    ) -> tuple[list[Solutions], set[Status]]:
        """A whole round, with a batch for each family. Also gives the statuses on any rank."""
        pairs = zip(self._bundles.families, batches, strict=True)
        solutions = [self.solve(f, np.arange(b.count), b, expected, limits) for f, b in pairs]
        return solutions, self.agree(has_milps=self._bundles.problem.has_integers)

    def solve(
        self,
        family: Family,
        members: Ints,
        programs: Programs,
        expected: Collection[Status] = (),
        limits: MilpLimits = NO_LIMITS,
    ) -> Solutions:
        """Solve the `programs` of some of a family's `members`, as a part of a round."""
        if not len(members):
            return Solutions.unsolved(programs)
        bundles, solver = self._bundles, self._solvers.setdefault(family, Solver(self._settings))
        at, batch = family.positions[members], Batch(programs, members, limits)
        claims = bundles.rounds.claim(solver, batch, bundles.seconds[at])
        found = solver.settle(claims, programs, expected, members, limits)
        bundles.seconds[at] = found.seconds
        self._occurred[found.status] = 1
        return found

    def solve_within_reach(
        self,
        family: Family,
        members: Ints,
        programs: Programs,
        box: tuple[Ints, float],
        expected: Collection[Status],
        limits: MilpLimits,
    ) -> Solutions:
        """The same, but each unbounded member gets a solution far along its ray. The `box` names
        the columns that are limited for that, and their size so far."""
        found = self.solve(family, members, programs, expected, limits)
        open_ended = np.flatnonzero(found.status == Status.UNBOUNDED)
        is_boxed = np.isin(np.arange(programs.columns), box[0])
        size = min(BOX * box[1], LARGEST_BOX)
        while len(open_ended) and size <= LARGEST_BOX * BOX_GROWTH:
            own = programs.take(open_ended)
            lower = np.where(is_boxed & np.isinf(own.lower), -size, own.lower)
            upper = np.where(is_boxed & np.isinf(own.upper), size, own.upper)
            # A box can be too small to be feasible, which says nothing about the bundle.
            boxed, solver = replace(own, lower=lower, upper=upper), BundleSolver(self._bundles)
            far = solver.solve(family, members[open_ended], boxed, (), replace(limits, starts=None))
            found.x[open_ended], found.objective[open_ended] = far.x, far.objective
            self._occurred[Status.STOPPED] += (far.status == Status.STOPPED).any()
            self.has_free_ray |= bool((far.status == Status.UNBOUNDED).any())
            open_ended, size = open_ended[far.status == Status.INFEASIBLE], size * BOX_GROWTH
        return found

    def has_time(self) -> bool:
        """Whether this rank has time left. If it has not, `raise_failures` stops all ranks."""
        self._occurred[Status.STOPPED] += self._settings.seconds_left <= 0
        return not self._occurred[Status.STOPPED]

    def agree(self, has_milps: bool = False) -> set[Status]:
        """End a round on all ranks together, and give the statuses on any of them."""
        occurred, self._occurred = self._occurred, np.zeros(len(Status))
        return flagged(self._bundles.rounds.end(occurred, has_milps))
