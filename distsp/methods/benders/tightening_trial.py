"""Whether the scenarios get cutting planes at all.

Those take time, slow every later solve, and lose a search's tree. So a run that closes its gap
quickly gets none. Once it is slow, a sample of the scenarios shows what they would gain and cost.
"""

import math
from collections.abc import Callable

from distsp import clock
from distsp.context import Context
from distsp.methods.benders.tightening import Prospect
from distsp.methods.branching.explorer import lacking

FIRST_SECONDS, STEPS_A_SECOND = 1.0, 16  # the latter where a run must not depend on the clock
FIRST_SHARE = 0.2  # of the time before it: what a search gets in any case
FEWEST_STEPS, LONG_SECONDS = 4, 5.0  # a search is judged after either
CHEAP = 0.1  # of the search's time: a round that takes less is worth any gain beyond the tree's
QUICK = 0.3  # of the gap: what a search closes in each doubling of its time, unless it is slow
KEPT = 0.5  # of the lift at one point: what the bound gains, since the master moves elsewhere
LARGE_LIFT = 0.01  # of the bound: from which a search is not even tried without the planes
SAMPLE_SHARE = 0.1  # of the time so far, after which the sample takes no further scenario

# Takes the seconds that it may use, and what a search has gained, if there has been one.
Sample = Callable[[float, float], Prospect]


class TighteningTrial:
    """Its calls are collective."""

    def __init__(self, context: Context) -> None:
        self._context, self._seconds, self._steps = context, 0.0, 0
        self._began = clock.now()
        self._prospect, self._lacked = Prospect(), math.inf  # and the gap at that sample
        self._search_began, self._next_look, self._bound = 0.0, 0.0, -math.inf
        self._has_cycled, self.tree_gain = False, math.inf  # the latter in the last slow search

    def note_step(self, seconds: float) -> None:
        self._seconds += seconds if self._context.solver.has_timed_steps else 1 / STEPS_A_SECOND
        self._steps += 1

    def note_cycles(self, last: Prospect) -> None:
        """The last of some cycles tell of the next ones, better than a sample would."""
        self._prospect, self._lacked, self._has_cycled = last, 0.0, True

    def begin_search(self, root: float) -> None:
        self._search_began, self._bound, self._steps = self._agreed(self._seconds), root, 0
        self._next_look = self._search_began + max(FIRST_SECONDS, FIRST_SHARE * self._search_began)
        if not self._has_cycled:
            self._prospect, self._lacked = Prospect(), math.inf

    def is_due_before_search(self, value: float, root: float, sample: Sample) -> bool:
        """With the centre's value, and the relaxation's bound."""
        least = LARGE_LIFT * abs(root)
        if self._has_cycled or not value - root < least < lacking(self._context, root):
            return False
        # The search for policies counts here, since a run that it has had time in is no quick one.
        if (seconds := self._agreed(clock.now() - self._began)) < FIRST_SECONDS:
            return False
        if self._lacked == math.inf:
            self._prospect, self._lacked = sample(SAMPLE_SHARE * seconds, math.inf), 0.0
        return self._prospect.lift > least and self._is_affordable(root, 2 * seconds)

    def is_due_in_search(self, root: float, sample: Sample) -> bool:
        context, bound = self._context, self._context.certificate.own_bound
        searched = (seconds := self._agreed(self._seconds)) - self._search_began
        if seconds < self._next_look or (self._steps < FEWEST_STEPS and searched < LONG_SECONDS):
            return False
        is_quick = bound - self._bound >= QUICK * lacking(context, self._bound)
        self._next_look, self._bound = seconds + searched, bound
        if is_quick:
            return False
        self.tree_gain = max(bound - root, 0.0)
        # Beside the gap of a poor policy no lift counts, so a better policy earns a new sample.
        if not self._prospect.lift and (gap := lacking(context, root)) < self._lacked / 2:
            self._prospect, self._lacked = sample(SAMPLE_SHARE * seconds, self.tree_gain), gap
        is_cheap = self._prospect.seconds <= CHEAP * searched or self._is_affordable(root, seconds)
        return is_cheap and KEPT * min(self._prospect.lift, lacking(context, root)) > self.tree_gain

    def _is_affordable(self, root: float, seconds: float) -> bool:
        """Whether the planes would close the gap in that time, if they kept their first pace."""
        lift, cost = self._prospect
        return cost * lacking(self._context, root) <= lift * seconds

    def _agreed(self, seconds: float) -> float:
        if not self._context.solver.has_timed_steps:
            return self._seconds
        return float(self._context.comm.reduce(seconds, "max"))
