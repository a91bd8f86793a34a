"""A neighbourhood: the extensive form with some integers fixed, which the first rank solves.

Each rank sends only what is left of its bundles. Where that would be too much for one rank, all
but a window of the bundles keep their decisions, and the window moves on with each search.
"""

from dataclasses import replace

import numpy as np

from distsp.arrays import Bools, Floats
from distsp.certificate.policy import Policy
from distsp.problem.fragments import Fragment, joined, places_of
from distsp.solvers.interface import MilpLimits, Status
from distsp.solvers.solver import Solver
from distsp.subproblems.bundles import Bundles

# Of the matrix, each of which costs a MILP solver about 500 bytes. Between these limits, a
# neighbourhood may have as many as that many ranks hold, so it does not grow with the ranks.
FEW_ENTRIES, MOST_ENTRIES, SHARES = 40_000, 2_000_000, 2
SPARE = 1.25  # times as many may come, with the rows of shared nodes and of the other bundles
NODES = 100  # a neighbourhood that needs more is too large
TIME_SHARE, FIRST_SECONDS = 0.1, 0.5  # of the run so far: all other ranks wait meanwhile


class Neighbourhoods:
    """One heuristic's. All ranks make each call together, and all solutions are padded."""

    def __init__(self, bundles: Bundles) -> None:
        self._bundles, self._spent, self._window_start = bundles, 0.0, 0.0
        entries = bundles.problem.total(lambda stage: len(stage.matrix.rows))
        self._entries = min(max(SHARES * entries / bundles.comm.size, FEW_ENTRIES), MOST_ENTRIES)

    @property
    def seconds_left(self) -> float:
        comm = self._bundles.comm
        own = TIME_SHARE * comm.timers.elapsed + FIRST_SECONDS - self._spent
        return float(comm.reduce(own, "min"))

    def ranges(self, solutions: list[Floats]) -> tuple[Floats, Floats]:
        """The least and the largest value that any of the solutions gives each integer, in any
        bundle that shares its node."""
        bundles, ends = self._bundles, []
        for sign in (-1, 1):
            end = np.fmax.reduce(sign * np.array(solutions))
            shared = bundles.consensus.largest(bundles.table(bundles.unpadded(end)))
            for family in bundles.families:
                end[np.ix_(family.positions, family.hedged)] = family.share_of(shared)
            ends.append(sign * end)
        return ends[0], ends[1]

    def solve(
        self, values: Floats, is_fixed: Bools, limits: MilpLimits, is_start: bool
    ) -> tuple[Policy | None, bool]:
        """The best policy with the flagged integers at these values, and whether that was easy
        enough to be proven. If the values are a policy, it `is_start`."""
        bundles, comm, x, is_solved = self._bundles, self._bundles.comm, None, False
        began, seconds = comm.timers.elapsed, max(self.seconds_left, FIRST_SECONDS)
        own, by_family = self._own_fragment(values, is_fixed), bundles.unpadded(values)
        fits = comm.reduce(max(len(own.matrix[0]), len(own.places))) <= SPARE * self._entries
        with comm.timers.moving():
            fragments = comm.collect(own) if fits else []
        if fragments:
            whole = joined(fragments)
            limits = replace(limits, seconds=seconds, reserve=0.0, nodes=NODES, is_optional=True)
            x, is_solved = self._optimum(whole, limits, is_start)
        is_found, is_solved = comm.broadcast((x is not None, is_solved))
        self._spent += comm.timers.elapsed - began
        if not is_found:
            return None, False
        with comm.timers.moving():
            places = (np.searchsorted(whole.places, it.places) for it in fragments)
            found = comm.deal(x[at] for at in places if x is not None)
        for family, solutions in zip(bundles.families, by_family, strict=True):
            at = places_of(bundles.problem, family.subtrees)
            is_free = np.isin(at, own.places)
            solutions[is_free] = found[np.searchsorted(own.places, at[is_free])]
        return bundles.policy_of(by_family), is_solved

    def _optimum(
        self, whole: Fragment, limits: MilpLimits, is_start: bool
    ) -> tuple[Floats | None, bool]:
        settings, values = self._bundles.settings, whole.columns[-1]
        if not len(values):
            return values, True
        limits = replace(limits, starts=values[None] if is_start else None)
        program = whole.as_program(self._bundles.problem)
        found = Solver(settings).solve(program, list(Status), limits=limits)
        if not np.isfinite(value := found.objective[0]):
            return None, False
        return found.x[0], value - found.bound[0] <= 2 * limits.gaps(settings).allowed(value)

    def _own_fragment(self, values: Floats, is_fixed: Bools) -> Fragment:
        bundles, is_free = self._bundles, ~(is_fixed & (values == values.round()))
        is_own, sizes = np.zeros_like(is_free), np.zeros(len(values))
        for family in bundles.families:
            at, programs = family.positions, family.programs
            is_free[at, : programs.columns] |= ~programs.integer
            first = family.subtrees.column_starts(bundles.problem)[family.subtrees.depth]
            is_own[at, first : programs.columns] = True
            ones = programs.matrix.with_values(np.ones((1, len(programs.matrix.rows))))
            free, own = (
                ones.times(1.0 * it[at, : programs.columns]) for it in (is_free, is_own & is_free)
            )
            sizes[at] = (free * (own > 0)).sum(axis=1)
        is_free &= ~is_own | self._is_in_window(sizes)[:, None]
        fragments = []
        for family in bundles.families:
            part = family.positions, slice(family.programs.columns)
            batch = family.subtrees, family.programs, bundles.masses[family.positions]
            fragments.append(Fragment.of(bundles.problem, *batch, values[part], is_free[part]))
        return joined(fragments)

    def _is_in_window(self, sizes: Floats) -> Bools:
        """Which bundles may change, given the entries of each."""
        comm, width = self._bundles.comm, self._entries
        if (total := float(comm.reduce(sizes.sum()))) <= width:
            return np.ones(len(sizes), bool)
        starts = comm.preceding(sizes.sum()) + sizes.cumsum() - sizes - self._window_start
        self._window_start += width
        return starts % total + sizes <= width
