"""How fast each rank solves, and what follows from that. All ranks hold the same figures."""

import numpy as np

from distsp.arrays import Floats
from distsp.parallel.load_balancing import NOISE_SECONDS, LoadBalancer, Move
from distsp.subproblems.bundles import Bundles

MEMORY = 0.5  # the weight of earlier jobs, so that a rank that slows down shows within a few
# Waiting keeps the steps whole, and so accelerated, which is worth waiting this many times longer.
LATE = 3.0
WORTHWHILE = 1.5  # the least speed-up from a move of bundles, which drops their warm starts


class Pace:
    def __init__(self, bundles: Bundles, fraction: float) -> None:
        self._bundles, self._fraction = bundles, fraction
        self._seconds, self._scenarios = np.zeros((2, bundles.comm.size))
        self._balancer = LoadBalancer(bundles.comm, bundles.assign)

    def record(self, seconds: Floats, scenarios: Floats) -> None:
        """Note what each rank has solved since the last call."""
        kept = np.where(scenarios > 0, MEMORY, 1.0)
        self._seconds = kept * self._seconds + seconds
        self._scenarios = kept * self._scenarios + scenarios

    @property
    def patience(self) -> float:
        """The seconds that an iteration waits for a job."""
        return LATE * self._usual_job() + NOISE_SECONDS

    @property
    def share(self) -> float:
        """The share of its usual job that this rank should take: below one if it would be late."""
        own = self._fraction * self._sweeps()[self._bundles.comm.rank]
        return 1.0 if own <= self.patience else self.patience / LATE / own

    def rebalance(self) -> Move | None:
        """Give each rank bundles in proportion to its speed, if that pays."""
        bundles, sizes = self._bundles, self._bundles.bundling.scenario_starts
        if not (self._seconds > 0).all() or bundles.comm.size == 1:
            return None
        speeds = self._scenarios / self._seconds
        return self._balancer.by_speed(bundles.starts, sizes, speeds, WORTHWHILE)

    def _usual_job(self) -> float:
        sweeps = self._sweeps()
        timed = sweeps[sweeps > 0]
        return self._fraction * float(np.quantile(timed, 0.5, method="lower")) if len(timed) else 0

    def _sweeps(self) -> Floats:
        """The seconds that each rank would need for all its bundles."""
        scenarios = np.diff(self._bundles.bundling.scenario_starts[self._bundles.starts])
        return scenarios * self._seconds / np.maximum(self._scenarios, np.finfo(float).tiny)
