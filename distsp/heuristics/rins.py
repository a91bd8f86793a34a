"""RINS: fixing the integers on which the incumbent and the bundles agree, and solving the rest.

This is the neighbourhood of Danna, Rothberg and Le Pape, Exploring relaxation induced neighborhoods
to improve MIP solutions, with the bundles' own solutions in place of an LP's. It moves all stages
at once, which a dive cannot.
"""

from collections.abc import Generator, Iterator

import numpy as np

from distsp.certificate.policy import Policy
from distsp.heuristics.guide import Budget, BundleGuide
from distsp.heuristics.heuristic import BundleHeuristic
from distsp.heuristics.neighbourhood import Neighbourhoods, Outcome
from distsp.subproblems.bundle_milps import KEPT_SOLUTIONS

ROUNDS = 3  # in one search, which can double the breadth up to all kept solutions


class Rins(BundleHeuristic):
    name = "rins"

    def __post_init__(self) -> None:
        self._neighbourhoods = Neighbourhoods(self.bundles)
        self._breadth = 1  # how many of each bundle's solutions must agree to fix a column

    def search(self, guide: BundleGuide, budget: Budget) -> Iterator[Policy]:
        """The neighbourhood grows while it is easy, and shrinks when it is not."""
        bundles, neighbourhoods = self.bundles, self._neighbourhoods
        x = bundles.padded(guide.solutions)
        if bundles.comm.any(np.isnan(x).any()):
            return
        for _ in range(ROUNDS):
            is_wanted = self.context.has_gap and not neighbourhoods.is_busy
            if not (
                (incumbent := self.context.incumbent)
                and is_wanted
                and neighbourhoods.seconds_left > 0
            ):
                return
            own = bundles.padded(bundles.solutions_of(incumbent))
            least, most = neighbourhoods.ranges([own, x, *guide.others(self._breadth - 1)])
            is_fixed = most - least <= 0.5
            outcome = neighbourhoods.solve(own, is_fixed, budget, is_start=True)
            if not (yield from self._learn(outcome)):
                return

    def collect(self, waits: bool) -> Iterator[Policy]:
        yield from self._learn(self._neighbourhoods.collect(waits))

    def close(self) -> None:
        self._neighbourhoods.close()

    def _learn(self, outcome: Outcome | None) -> Generator[Policy, None, bool]:
        """Yield its policy, and set the next breadth. Returns whether to search again."""
        if not outcome:
            return False
        before = self.context.certificate.objective
        if outcome.policy:
            yield outcome.policy
        if not outcome.is_solved:
            self._breadth = max(1, self._breadth // 2)
            return False
        is_spent = self.context.certificate.objective == before and self._breadth > KEPT_SOLUTIONS
        self._breadth = min(2 * self._breadth, KEPT_SOLUTIONS + 1)
        return not is_spent
