"""The best policy so far, as a solution for each bundle."""

import math

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.certificate import Certificate
from distsp.certificate.policy import Policy
from distsp.parallel.load_balancing import Move
from distsp.subproblems.bundles import Bundles


class Incumbent:
    def __init__(
        self, bundles: Bundles, certificate: Certificate, gap: float, abs_gap: float
    ) -> None:
        self._bundles, self.certificate = bundles, certificate
        self._gap, self._abs_gap = gap, abs_gap
        self.x: Floats | None = None  # padded
        self.root = np.full(bundles.problem.stages[0].columns, np.nan)  # changed in place
        self.improvements = 0

    def offer(self, x: Floats) -> None:
        """From padded solutions that agree at shared nodes."""
        bundles, before = self._bundles, self.certificate.objective
        policy = Policy.blank(bundles.problem, bundles.scenarios)
        for family, own in zip(bundles.families, bundles.unpadded(x), strict=True):
            policy.fill(bundles.problem, family.subtrees, own)
        if self.certificate.offer_policy(policy).cost < before:
            self._take(x)

    def adopt(self) -> None:
        """The certificate's policy from an earlier run, if it covers this rank's scenarios."""
        policy, bundles = self.certificate.policy, self._bundles
        if policy and not bundles.comm.any(policy.scenarios != bundles.scenarios):
            self._take(
                bundles.padded([policy.of_subtrees(family.subtrees) for family in bundles.families])
            )

    def vertex(self) -> tuple[Floats, Floats] | None:
        """Each bundle's hedged columns and cost."""
        if self.x is None:
            return None
        bundles = self._bundles
        pairs = zip(bundles.families, bundles.unpadded(self.x), strict=True)
        costs = [family.programs.objective_at(x) for family, x in pairs]
        return bundles.hedged_part(self.x), bundles.by_bundle(costs)

    def leaves_room(self, bound: float) -> bool:
        """Whether the policy is further from `bound` than the run may end with."""
        objective = self.certificate.objective
        if objective == math.inf:
            return bound < math.inf
        return objective - bound > max(self._gap * abs(objective), self._abs_gap)

    def is_wanting(self) -> bool:
        return self.leaves_room(self.certificate.bound)

    def move(self, moved: Move) -> None:
        self.x = None if self.x is None else moved(self.x)

    def _take(self, x: Floats) -> None:
        self.x, self.improvements = x, self.improvements + 1
        # Ranks with no bundle must follow the search too.
        self.root[:] = self._bundles.comm.broadcast(x[:1, : len(self.root)])[0]
