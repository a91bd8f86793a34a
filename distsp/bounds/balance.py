"""Moving bundles between ranks, so that each rank's measured time is about the same."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.bounds.decomposition import Decomposition
from distsp.parallel.partition import partition

Move = Callable[[Floats], Floats]  # takes an array with a row a bundle to the bundles' new ranks

MEMORY = 0.6  # the weight of earlier steps: one MILP's time says little about its next
WORTHWHILE = 0.04  # of the slowest rank's time; smaller differences are noise


class Balancer:
    def __init__(self, parts: Decomposition) -> None:
        self._parts = parts
        self._seconds = np.zeros(parts.bundles.count)
        self._rebuilding_seconds = 0.02

    def rebalance(self) -> Move | None:
        """If bundles have moved, every array with a row a bundle must go through the result."""
        parts, comm = self._parts, self._parts.comm
        if comm.size == 1:
            return None
        latest = np.zeros(parts.bundles.count)
        latest[parts.own.start : parts.own.stop], parts.seconds[:] = parts.seconds, 0.0
        self._seconds = MEMORY * self._seconds + comm.reduce(latest)
        cumulative = np.append(0.0, np.cumsum(self._seconds))
        old, new = parts.starts, partition(cumulative, comm.size)
        before, after = _slowest(cumulative, old), _slowest(cumulative, new)
        if before - after <= max(WORTHWHILE * before, self._rebuilding_seconds):
            return None
        began = perf_counter()
        parts.assign(new)
        self._rebuilding_seconds = float(comm.reduce(perf_counter() - began, "max"))
        comm.timers.counts["rebalancings"] += 1
        return lambda rows: comm.redistribute(rows, old, new)


def _slowest(cumulative: Floats, starts: Ints) -> float:
    return float(np.diff(cumulative[starts]).max())
