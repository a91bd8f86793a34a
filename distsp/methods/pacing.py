"""When a method has stalled, and when a certificate pays. Every rank reaches the same answers."""

import math

from distsp.certificate.certificate import Certificate
from distsp.methods.method import Progress


class Stall:
    """A run has stalled if in its last three quarters the gap has not shrunk by a hundredth."""

    PATIENCE = 2000  # steps at the least, since first-order methods can rest for hundreds

    def __init__(self) -> None:
        self._difference, self._since = math.inf, 0

    def has_set_in(self, iteration: int, certificate: Certificate) -> bool:
        difference = certificate.objective - certificate.bound
        if certificate.first_stage is not None and certificate.bound > -math.inf:
            return False  # a sampling method has rules of its own
        if difference < 0.99 * self._difference:
            self._difference, self._since = difference, iteration
        return iteration - self._since > max(self.PATIENCE, 3 * self._since)


class CertificateSchedule:
    """The schedule counts steps and never seconds, so that runs repeat on any number of ranks.

    Certifying every n steps of k, at a cost of c steps, wastes ck/n on certificates and n/2 on
    stopping late, which is least at n = √(2ck). A certificate also comes early once the residuals
    have fallen as far as the gap still had to.
    """

    def __init__(self) -> None:
        self._earliest, self._latest, self._promising_residual = 0, 0, 0.0

    def is_due(self, iteration: int, progress: Progress) -> bool:
        if progress.wants_certificate is not None:
            return progress.wants_certificate
        # The start has no residuals, so it gives no reason to wait.
        promising = not _residual(progress) > self._promising_residual
        return iteration >= (self._earliest if promising else self._latest)

    def record(self, iteration: int, progress: Progress, work: float, excess: float) -> None:
        wait = math.sqrt(2 * max(work, 1.0) * max(iteration, 1))
        # Far from the target, the run is likely to be several times longer than it is so far.
        distance = 1 + math.log10(min(max(excess, 1.0), 1e3)) / 3
        self._earliest = iteration + math.ceil(wait / 2)
        self._latest = iteration + math.ceil(wait * distance)
        self._promising_residual = _residual(progress) / max(excess, 1.0)


def _residual(progress: Progress) -> float:
    return math.hypot(progress.primal_residual, progress.dual_residual)
