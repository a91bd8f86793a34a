"""Moving bundles between ranks, so that each rank's measured time is about the same."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.parallel.partition import partition
from distsp.subproblems.bundles import Bundles

Move = Callable[[Floats], Floats]  # takes an array with a row a bundle to the bundles' new ranks

MEMORY = 0.6  # the weight of earlier steps: one MILP's time says little about its next
WORTHWHILE = 0.04  # of the slowest rank's time; smaller differences are noise


class CostHistory:
    """What each bundle has cost of late. All ranks keep the same one."""

    def __init__(self, bundles: int) -> None:
        self._seconds = np.zeros(bundles)
        self.rebuilding_seconds = 0.02

    def better_starts(self, latest: Floats, starts: Ints) -> Ints | None:
        """Given the seconds since the last call. None unless a move is worth its cost."""
        self._seconds = MEMORY * self._seconds + latest
        cumulative = np.append(0.0, np.cumsum(self._seconds))
        new = partition(cumulative, len(starts) - 1)
        before, after = _slowest(cumulative, starts), _slowest(cumulative, new)
        return new if before - after > max(WORTHWHILE * before, self.rebuilding_seconds) else None


class Balancer:
    def __init__(self, bundles: Bundles) -> None:
        self._bundles, self._history = bundles, CostHistory(bundles.bundling.count)

    def rebalance(self) -> Move | None:
        """If bundles have moved, every array with a row a bundle must go through the result."""
        bundles, comm = self._bundles, self._bundles.comm
        comm.timers.note_balancing()
        latest, old = np.zeros(bundles.bundling.count), bundles.starts
        latest[bundles.own.start : bundles.own.stop], bundles.seconds[:] = bundles.seconds, 0.0
        if (new := self._history.better_starts(comm.reduce(latest), old)) is None:
            return None
        began = perf_counter()
        bundles.assign(new)
        self._history.rebuilding_seconds = float(comm.reduce(perf_counter() - began, "max"))
        comm.timers.counts["rebalancings"] += 1
        return lambda rows: comm.redistribute(rows, old, new)


def _slowest(cumulative: Floats, starts: Ints) -> float:
    return float(np.diff(cumulative[starts]).max())
