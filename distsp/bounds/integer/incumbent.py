"""The best policy so far, as a solution for each bundle."""

import math

import numpy as np

from distsp.arrays import Floats
from distsp.bounds.balance import Move
from distsp.bounds.certificate import Certificate
from distsp.bounds.decomposition import Decomposition
from distsp.bounds.policy import Policy


class Incumbent:
    def __init__(
        self, parts: Decomposition, certificate: Certificate, gap: float, abs_gap: float
    ) -> None:
        self._parts, self.certificate = parts, certificate
        self._gap, self._abs_gap = gap, abs_gap
        self.x: Floats | None = None  # padded
        self.root = np.full(parts.problem.stages[0].columns, np.nan)  # changed in place
        self.improvements = 0

    def offer(self, x: Floats) -> None:
        """From padded solutions that agree at shared nodes."""
        parts, before = self._parts, self.certificate.objective
        policy = Policy.blank(parts.problem, parts.scenarios)
        for family, own in zip(parts.families, parts.unpadded(x), strict=True):
            policy.fill(parts.problem, family.parts, own)
        if self.certificate.offer_policy(policy).cost < before:
            self._take(x)

    def adopt(self) -> None:
        """The certificate's policy from an earlier run, if it covers this rank's scenarios."""
        policy, parts = self.certificate.policy, self._parts
        if policy and not parts.comm.any(policy.scenarios != parts.scenarios):
            self._take(parts.padded([policy.of_parts(family.parts) for family in parts.families]))

    def vertex(self) -> tuple[Floats, Floats] | None:
        """Each bundle's hedged columns and cost."""
        if self.x is None:
            return None
        parts = self._parts
        pairs = zip(parts.families, parts.unpadded(self.x), strict=True)
        costs = [family.programs.objective_at(x) for family, x in pairs]
        return parts.hedged_part(self.x), parts.by_bundle(costs)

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
        self.root[:] = self._parts.comm.broadcast(x[:1, : len(self.root)])[0]
