"""How fast each rank solves, and what follows from that. Ranks share only a histogram."""

from collections.abc import Callable

import numpy as np

from distsp import clock
from distsp.arrays import Floats
from distsp.parallel.partition import partition
from distsp.subproblems.bundles import Bundles

Move = Callable[[Floats], Floats]  # takes an array with a row a bundle to the bundles' new ranks

NOISE_SECONDS = 0.02  # that the scheduler alone can add to a rank's time
MEMORY = 0.5  # the weight of earlier jobs, so that a rank that slows down shows within a few
# Waiting keeps the steps whole, and so accelerated, which is worth waiting this many times longer.
LATE = 3.0
WORTHWHILE = 1.5  # the least speed-up from a move of bundles, which drops their warm starts
SWEEP_SECONDS = np.geomspace(1e-4, 1e4, 81)  # the histogram's bins, each a quarter above the last


class Pace:
    def __init__(self, bundles: Bundles, fraction: float) -> None:
        self._bundles, self._fraction = bundles, fraction
        self._seconds = self._scenarios = 0.0  # that this rank has solved of late
        self._usual_sweep, self._is_uneven = 0.0, False
        self._moving_seconds = NOISE_SECONDS

    def record(self, seconds: float, scenarios: int) -> None:
        """Note what this rank has solved since the last call. Collective."""
        kept, comm = MEMORY if scenarios else 1.0, self._bundles.comm
        self._seconds = kept * self._seconds + seconds
        self._scenarios = kept * self._scenarios + scenarios
        own = np.zeros(len(SWEEP_SECONDS))
        own[np.searchsorted(SWEEP_SECONDS[:-1], self._sweep)] = self._speed > 0
        *counts, speed = comm.reduce([*own, self._speed])
        if len(sweeps := SWEEP_SECONDS.repeat(np.array(counts, int))):
            self._usual_sweep = float(sweeps[(len(sweeps) - 1) // 2])
            level = self._bundles.problem.tree.scenarios / speed
            is_known = len(sweeps) == comm.size > 1
            self._is_uneven = is_known and self._pays(sweeps[-1], level)

    @property
    def patience(self) -> float:
        """The seconds that an iteration waits for a job."""
        return LATE * self._fraction * self._usual_sweep + NOISE_SECONDS

    @property
    def share(self) -> float:
        """The share of its usual job that this rank should take: below one if it would be late."""
        own = self._fraction * self._sweep
        return 1.0 if own <= self.patience else self.patience / LATE / own

    def rebalance(self) -> Move | None:
        """Give each rank bundles in proportion to its speed, if that pays."""
        bundles, sizes = self._bundles, self._bundles.bundling.scenario_starts
        if not self._is_uneven:
            return None
        comm, began = bundles.comm, clock.now()
        with comm.timers.moving():
            speeds = np.array(comm.gather(self._speed))
            both = bundles.starts, partition(sizes, comm.size, speeds)
            if not self._pays(*((np.diff(sizes[starts]) / speeds).max() for starts in both)):
                return None
            bundles.assign(both[1])
        self._moving_seconds = NOISE_SECONDS + float(comm.reduce(clock.now() - began, "max"))
        comm.timers.counts["rebalancings"] += 1
        own = [range(*starts[comm.rank : comm.rank + 2]) for starts in both]
        return lambda rows: comm.redistribute(rows, *own)

    def _pays(self, before: float, after: float) -> bool:
        """Whether a move is worth it, from the slowest rank's seconds."""
        return bool(before > max(WORTHWHILE * after, after + self._moving_seconds))

    @property
    def _speed(self) -> float:
        return self._scenarios / self._seconds if self._seconds else 0.0

    @property
    def _sweep(self) -> float:
        """The seconds that this rank would need for all its bundles."""
        return len(self._bundles.scenarios) / self._speed if self._speed else 0.0
