"""A neighbourhood: the extensive form with some integers fixed, which the first rank solves.

Each rank sends only what is left of its bundles. Where that would be too much for one rank, all
but a window of the bundles keep their decisions, and the window moves on with each search. The
ranks need not wait for a search that takes long: its outcome is then collected later.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats
from distsp.certificate.policy import Policy
from distsp.heuristics.guide import Budget
from distsp.programs.assemble import Subtrees
from distsp.programs.fragments import Fragment, joined, places_of
from distsp.solvers.interface import MilpLimits
from distsp.solvers.side_solve import SideSolve
from distsp.subproblems.bundles import Bundles

# Of the matrix, each of which costs a MILP solver about 500 bytes. Between these limits, a
# neighbourhood may have as many as that many ranks hold, so it does not grow with the ranks.
FEW_ENTRIES, MOST_ENTRIES, SHARES = 40_000, 2_000_000, 2
SPARE = 1.25  # times as many may come, with the rows of shared nodes and of the other bundles
NODES = 100  # a neighbourhood that needs more is too large
TIME_SHARE, FIRST_SECONDS = 0.1, 0.5  # of the run so far


class Outcome(NamedTuple):
    policy: Policy | None
    is_solved: bool  # the neighbourhood was easy enough for a proof


class _Search(NamedTuple):
    """A search that has begun. Its policy is for the bundles that the rank had then."""

    solve: SideSolve
    limits: MilpLimits
    whole: Fragment | None  # like the next, on the first rank
    fragments: list[Fragment]
    own: Fragment
    scenarios: range
    solutions: list[tuple[Subtrees, Floats]]  # by family, with the values that stay


class Neighbourhoods:
    """The searches of one heuristic. Its calls are collective, and all solutions are padded."""

    def __init__(self, bundles: Bundles) -> None:
        self._bundles, self._spent, self._window_start = bundles, 0.0, 0.0
        self._search: _Search | None = None
        entries = bundles.problem.entries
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

    @property
    def is_busy(self) -> bool:
        return self._search is not None

    def solve(
        self, values: Floats, is_fixed: Bools, budget: Budget, is_start: bool
    ) -> Outcome | None:
        """The best policy with the flagged integers at these values, or None if the search goes on.
        If the values are a policy, it `is_start`."""
        bundles, comm = self._bundles, self._bundles.comm
        began, seconds = comm.timers.elapsed, max(self.seconds_left, FIRST_SECONDS)
        own = self._own_fragment(values, is_fixed)
        fits = comm.reduce(max(len(own.matrix[0]), len(own.places))) <= SPARE * self._entries
        with comm.timers.moving():
            fragments = comm.collect(own) if fits else []
        whole, program = joined(fragments) if fragments else None, None
        limits = replace(budget.limits, seconds=seconds, reserve=0.0, nodes=NODES, is_optional=True)
        if whole and len(start := whole.columns[-1]):
            program = whole.as_program(bundles.problem)
            limits = replace(limits, starts=start[None] if is_start else None)
        self._spent += comm.timers.elapsed - began
        subtrees = (family.subtrees for family in bundles.families)
        kept = list(zip(subtrees, bundles.unpadded(values), strict=True))
        solve = SideSolve(program, comm, bundles.settings, limits)
        self._search = _Search(solve, limits, whole, fragments, own, bundles.scenarios, kept)
        return self.collect(waits=budget.is_last or not budget.may_overlap)

    def collect(self, waits: bool) -> Outcome | None:
        """The outcome of the search that has begun, if there is one and it is over."""
        (problem, comm), search = (self._bundles.problem, self._bundles.comm), self._search
        if not (search and search.solve.is_over(waits)):
            return None
        self._search, self._spent = None, self._spent + search.solve.seconds
        x, is_solved = self._optimum(search)
        is_found, is_solved = comm.broadcast((x is not None, is_solved))
        if not is_found:
            return Outcome(None, False)
        with comm.timers.moving():
            every = search.whole.places if search.whole else search.own.places
            places = (np.searchsorted(every, it.places) for it in search.fragments)
            found = comm.deal(x[at] for at in places if x is not None)
        policy = Policy.blank(problem, search.scenarios)
        for subtrees, solutions in search.solutions:
            at = places_of(problem, subtrees)
            is_free = np.isin(at, search.own.places)
            solutions[is_free] = found[np.searchsorted(search.own.places, at[is_free])]
            policy.fill(subtrees, solutions)
        return Outcome(policy, is_solved)

    def close(self) -> None:
        """Drop a search that goes on. This is no collective."""
        if self._search:
            self._search.solve.close()
        self._search = None

    def _optimum(self, search: _Search) -> tuple[Floats | None, bool]:
        if not (found := search.solve.answer):  # nothing was left free, or too much
            return search.whole.columns[-1] if search.whole else None, True
        if not np.isfinite(value := found.objective[0]):
            return None, False
        allowed = search.limits.gaps(self._bundles.settings).allowed(value)
        return found.x[0], value - found.bound[0] <= 2 * allowed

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
