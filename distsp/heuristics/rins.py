"""RINS: fixing the integers on which the incumbent and the bundles agree, and solving the rest.

This is the neighbourhood of Danna, Rothberg and Le Pape, Exploring relaxation induced neighborhoods
to improve MIP solutions, with the bundles' own solutions in place of an LP's. It moves all stages
at once, which a dive cannot.
"""

from collections.abc import Iterator

import numpy as np

from distsp.certificate.policy import Policy
from distsp.heuristics.guide import Budget, Guide
from distsp.heuristics.heuristic import Heuristic
from distsp.heuristics.neighbourhood import Neighbourhoods
from distsp.subproblems.bundle_milps import KEPT_SOLUTIONS

ROUNDS = 3  # in one search, which can double the breadth up to all kept solutions


class Rins(Heuristic):
    name = "rins"

    def __post_init__(self) -> None:
        self._neighbourhoods = Neighbourhoods(self.bundles)
        self._breadth = 1  # how many of each bundle's solutions must agree to fix a column

    def run(self, guide: Guide, budget: Budget) -> Iterator[Policy]:
        """The neighbourhood grows while it is easy, and shrinks when it is not."""
        bundles, neighbourhoods = self.bundles, self._neighbourhoods
        certificate, x = self.context.certificate, bundles.padded(guide.solutions)
        if bundles.comm.any(np.isnan(x).any()):
            return
        for _ in range(ROUNDS):
            if not (
                certificate.policy and self.context.has_gap and neighbourhoods.seconds_left > 0
            ):
                return
            before = certificate.objective
            own = bundles.padded(bundles.solutions_of(certificate.policy))
            least, most = neighbourhoods.ranges([own, x, *guide.others(self._breadth - 1)])
            is_fixed = most - least <= 0.5
            policy, is_solved = neighbourhoods.solve(own, is_fixed, budget.limits, is_start=True)
            if policy:
                yield policy
            if not is_solved:
                self._breadth = max(1, self._breadth // 2)
                return
            if certificate.objective == before and self._breadth > KEPT_SOLUTIONS:
                return
            self._breadth = min(2 * self._breadth, KEPT_SOLUTIONS + 1)
