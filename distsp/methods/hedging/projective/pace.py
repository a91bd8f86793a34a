"""How fast each rank solves, and what follows from that. All ranks hold the same figures."""

from time import perf_counter

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.parallel.load_balancing import Move
from distsp.parallel.partition import partition
from distsp.subproblems.bundles import Bundles

MEMORY = 0.5
# Waiting keeps the steps whole, and so extrapolated, which is worth waiting this many times longer.
LATE = 3.0
NOISE_SECONDS = 0.02
WORTHWHILE = 1.5  # the speed-up that a move of bundles must promise


class Pace:
    def __init__(self, bundles: Bundles, fraction: float) -> None:
        self._bundles, self._fraction = bundles, fraction
        self._seconds, self._scenarios = np.zeros((2, bundles.comm.size))
        self._moving_seconds = NOISE_SECONDS

    def record(self, seconds: Floats, scenarios: Floats) -> None:
        """What each rank has solved since the last call."""
        kept = np.where(scenarios > 0, MEMORY, 1.0)
        self._seconds = kept * self._seconds + seconds
        self._scenarios = kept * self._scenarios + scenarios

    @property
    def patience(self) -> float:
        """The seconds that an iteration waits for a job."""
        return LATE * self._usual_job() + NOISE_SECONDS

    @property
    def share(self) -> float:
        """Of its usual job that this rank should take. Less than one if it would be late."""
        own = self._fraction * self._sweeps(self._bundles.starts)[self._bundles.comm.rank]
        return 1.0 if own <= self.patience else self.patience / LATE / own

    def rebalance(self) -> Move | None:
        """Give each rank bundles in proportion to its speed, if that pays."""
        bundles, old = self._bundles, self._bundles.starts
        if not (self._seconds > 0).all() or bundles.comm.size == 1:
            return None
        speeds = self._scenarios / self._seconds
        new = partition(bundles.bundling.scenario_starts, bundles.comm.size, speeds)
        before, after = self._sweeps(old).max(), self._sweeps(new).max()
        if before <= max(WORTHWHILE * after, after + self._moving_seconds):
            return None
        began = perf_counter()
        bundles.assign(new)
        self._moving_seconds = NOISE_SECONDS + float(
            bundles.comm.reduce(perf_counter() - began, "max")
        )
        bundles.comm.timers.counts["rebalancings"] += 1
        return lambda rows: bundles.comm.redistribute(rows, old, new)

    def _usual_job(self) -> float:
        sweeps = self._sweeps(self._bundles.starts)
        timed = sweeps[sweeps > 0]
        return self._fraction * float(np.quantile(timed, 0.5, method="lower")) if len(timed) else 0

    def _sweeps(self, starts: Ints) -> Floats:
        """The seconds that each rank would need for all its bundles."""
        scenarios = np.diff(self._bundles.bundling.scenario_starts[starts])
        return scenarios * self._seconds / np.maximum(self._scenarios, np.finfo(float).tiny)
