"""Slices of the adaptive search between a method's steps. Time goes to where the gap is closing."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from distsp.context import Context
from distsp.heuristics.adaptive.extensive_form import path_size_of, size_of
from distsp.heuristics.adaptive.rewards import Reward
from distsp.methods.method import Method
from distsp.problem.model import CompiledProblem

if TYPE_CHECKING:
    from distsp.heuristics.adaptive.search import AdaptiveSearch

FIRST_WAIT = 0.8  # seconds, so that a run which is over at once never loads the search
# The wait is longer where a dive would be, whose time grows as the square of a scenario's size.
ENTRIES_OF_A_SECOND = 1e5
LEAST_RATIO, MOST_RATIO = 0.04, 1.25  # of the search's time to the method's
# Progress is the fall in the logarithm of the gap. Each side starts with some, the search with more
# the wider the gap is.
METHOD_PRIOR, SEARCH_PRIOR, LARGEST_PROGRESS = 0.02, 0.5, 0.7
NARROW_GAP = 0.02
POLICY_WEIGHT = 3.0  # against a better bound, since users act on the policy
# Of a slice: from which the search keeps its prior, and from which the next slice follows at once.
SMALL_PROGRESS, LARGE_PROGRESS = 0.005, 0.05
SHORTEST_SLICE, LONGEST_FIRST_SLICE, LONGEST_SLICE = 0.2, 1.5, 5.0  # seconds
# Of the search's time in slices of little progress. While gains are large, the ranks meet often.
SLICE_SHARE = 0.25
ENTRIES_A_SECOND = 3e5  # of the extensive form, which set the first slice
MOST_ENTRIES = 2e7  # a rank


class Standing(NamedTuple):
    seconds: float
    bound: float
    objective: float

    def gap(self, least: float) -> float:
        """Relative, and at most one."""
        difference = self.objective - self.bound
        return (
            max(difference / abs(self.objective), least)
            if difference < abs(self.objective)
            else 1.0
        )

    def progress_since(self, before: "Standing", least_gap: float) -> float:
        """A wide gap is mostly the bound's, so a better policy counts as if it were narrow."""
        fall = math.log(before.gap(least_gap) / self.gap(least_gap))
        if self.objective < before.objective < math.inf:
            size = max(abs(self.objective), abs(before.objective))
            fall = max(fall, (before.objective - self.objective) / size / NARROW_GAP)
        return min(max(fall, 0.0), LARGEST_PROGRESS)


def is_searchable(problem: CompiledProblem, ranks: int) -> bool:
    is_plain = not (
        problem.has_quadratic_rows or problem.has_separable_terms or problem.nested_risk
    )
    if not (problem.has_integers and is_plain) or problem.why_not_enumerable(ranks):
        return False
    return size_of(problem) <= MOST_ENTRIES * min(ranks, problem.tree.scenarios)


class Interludes:
    """All ranks decide alike, and its calls are collective."""

    def __init__(self, context: Context, method: Method[Any]) -> None:
        self._context, self._method = context, method
        self._search: AdaptiveSearch | None = None
        self._of_method, self._of_search = Reward(), Reward()
        self._last = self._standing()[0]
        dive_seconds = (path_size_of(context.problem) / ENTRIES_OF_A_SECOND) ** 2
        self._first_at = self._last.seconds + max(FIRST_WAIT, dive_seconds)
        self._due_from = self._first_at - FIRST_WAIT
        self._gained_at = 0.0  # the search's own time at its last gain, or promise of one
        self._lean_seconds = 0.0
        self._lacks_policy = True  # after the last slice
        first = size_of(context.problem) / ENTRIES_A_SECOND
        self._least_seconds = min(max(first, SHORTEST_SLICE), LONGEST_FIRST_SLICE)
        self._last_seconds = self._least_seconds

    def follow(self, kept_seconds: float) -> Iterator[None]:
        """Search if that is due, and yield before each slice. So many seconds are kept for the end
        of the run."""
        now, left = self._standing(kept_seconds)
        self._note(self._of_method, now)
        earned, spent, is_fruitful = now.seconds - self._due_from, 0.0, False
        while now.seconds >= self._first_at and left > 0 and self._context.has_gap:
            ratio = self._ratio
            if ratio * earned < spent + self._last_seconds and not (is_fruitful and ratio > 1):
                return
            yield
            is_fruitful = self._run(left)
            spent, left = spent + self._last_seconds, self._standing(kept_seconds)[1]

    def finish(self) -> Iterator[None]:
        """The method can do no more. So search, until that has gone as long without a gain as it
        took to reach the last."""
        self._last, left = self._standing()
        began = gained = self._last
        while left > 0 and self._context.has_gap:
            patience = max(gained.seconds - began.seconds, self._least_seconds)
            if self._last.seconds >= gained.seconds + patience:
                return
            yield
            self._run(left)
            objective, left = self._last.objective, self._standing()[1]
            if objective + self._context.solver.allowed_gap(objective) < gained.objective:
                gained = self._last

    @property
    def _ratio(self) -> float:
        """Of the search's time to the method's. Its prior fades while it finds nothing."""
        own = self._of_search
        hope = min((self._gained_at + 2 * self._least_seconds) / own.all_seconds, 1.0) ** 2
        prior = SEARCH_PRIOR * self._last.gap(0.0) * hope
        ratio = (POLICY_WEIGHT * own.gain + prior) / (self._of_method.gain + METHOD_PRIOR)
        return min(max(ratio, LEAST_RATIO), MOST_RATIO)

    def _run(self, left: float) -> bool:
        """One slice. Tells whether it has gained much, or is about to."""
        from distsp.heuristics.adaptive.search import AdaptiveSearch

        context, before, own = self._context, self._last, self._of_search
        seconds = min(max(SLICE_SHARE * self._lean_seconds, self._least_seconds), LONGEST_SLICE)
        self._method.pause()
        with context.comm.timers.measure("incumbent"):
            self._search = self._search or AdaptiveSearch(context)
            self._search.learn(self._method.relaxed_root)
            is_urgent = self._search.run(
                seconds, before.seconds + left, before.bound, before.gap(0.0)
            )
        progress = self._note(own, now := self._standing()[0])
        is_first = self._lacks_policy and now.objective < math.inf
        self._lacks_policy = now.objective == math.inf
        if is_urgent or is_first or progress > SMALL_PROGRESS:
            self._gained_at = own.all_seconds
        self._due_from, self._last_seconds = now.seconds, now.seconds - before.seconds
        self._lean_seconds += self._last_seconds * (progress <= LARGE_PROGRESS)
        return is_urgent or progress > LARGE_PROGRESS

    def _note(self, reward: Reward, now: Standing) -> float:
        progress = now.progress_since(self._last, max(self._context.solver.gap, math.ulp(1.0)))
        reward.add(progress, now.seconds - self._last.seconds)
        self._last = now
        return progress

    def _standing(self, kept_seconds: float = 0.0) -> tuple[Standing, float]:
        """Also the seconds that are left for a slice."""
        comm, certificate = self._context.comm, self._context.certificate
        own = comm.timers.elapsed, kept_seconds - self._context.solver.seconds_left
        seconds, lacking = comm.reduce(own, "max").tolist()
        bound = max(certificate.bound, self._method.provisional_bound)
        return Standing(seconds, bound, certificate.objective), -lacking
