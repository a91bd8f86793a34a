"""The gap at which a run may end."""

import math

from distsp.certificate.certificate import Certificate
from distsp.solvers.interface import Gap

LAST_DIGITS = 64  # roundings, within which two ways to add up one objective should agree


class GapTarget(Gap):
    def excess(self, certificate: Certificate) -> float:
        """The gap as a multiple of the allowed gap."""
        difference = certificate.objective - certificate.bound
        if not math.isfinite(difference):
            return math.inf
        allowed = float(self.allowed(certificate.objective))
        return difference / allowed if allowed else math.inf if difference else 0.0

    def is_met(self, certificate: Certificate) -> bool:
        return self.excess(certificate) <= 1 and not self.is_unresolved(certificate)

    def is_unresolved(self, certificate: Certificate) -> bool:
        """Whether the allowed gap is lost in rounding. A gap of zero asks for all the digits that
        the objective has, which only terms that cancel can take away."""
        objective = certificate.objective
        digits = 0.0 if self.relative else LAST_DIGITS * math.ulp(objective)
        allowed = max(self.allowed(objective), digits)
        return bool(certificate.policy) and allowed < certificate.rounding

    def in_reach(self, certificate: Certificate) -> float:
        """The gap to settle for, where the allowed one is unresolved."""
        return LAST_DIGITS * certificate.rounding

    def is_in_reach(self, certificate: Certificate) -> bool:
        """Whether the gap is met, or as small as rounding lets it be."""
        if self.is_unresolved(certificate):
            return certificate.objective - certificate.bound <= self.in_reach(certificate)
        return self.is_met(certificate)
