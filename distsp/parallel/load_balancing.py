"""Load balancing: moving consecutive items between ranks, so that all take about equally long."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.parallel.communicator import Communicator
from distsp.parallel.partition import partition

Move = Callable[[Floats], Floats]  # takes an array with a row an item to the items' new ranks
Assign = Callable[[Ints], None]  # builds a rank's items, given each rank's first

MEMORY = 0.6  # the weight of earlier steps: one MILP's time says little about its next
LEAST_SPEEDUP = 1.04  # that a move must promise, since smaller differences are noise
NOISE_SECONDS = 0.02  # that the scheduler alone can add to a rank's time


def better_starts(
    work: Floats | Ints,
    starts: Ints,
    speeds: Floats | None = None,
    least_speedup: float = LEAST_SPEEDUP,
    moving_seconds: float = NOISE_SECONDS,
) -> Ints | None:
    """A partition of the cumulative `work` that beats `starts` by more than the move would cost."""
    new, rates = partition(work, len(starts) - 1, speeds), 1.0 if speeds is None else speeds
    before, after = ((np.diff(work[own]) / rates).max() for own in (starts, new))
    return new if before > max(least_speedup * after, after + moving_seconds) else None


class LoadBalancer:
    """All ranks keep the same figures. Every array with a row an item must follow each Move."""

    def __init__(self, comm: Communicator, assign: Assign, is_on: bool = True) -> None:
        self._comm, self._assign, self._moving_seconds = comm, assign, NOISE_SECONDS
        self._is_on = is_on  # or else nothing moves by cost
        self._seconds: Floats | float = 0.0  # that each item has cost of late

    def by_cost(self, starts: Ints, seconds: Floats) -> Move | None:
        """Balance items of uneven cost. It takes the rank's `seconds` on each, and zeroes them."""
        if not self._is_on:
            return None
        comm, latest = self._comm, np.zeros(starts[-1])
        comm.timers.note_balancing()
        latest[starts[comm.rank] : starts[comm.rank + 1]], seconds[:] = seconds, 0.0
        self._seconds = MEMORY * self._seconds + comm.reduce(latest)
        return self.by_speed(starts, np.append(0.0, np.cumsum(self._seconds)), None, LEAST_SPEEDUP)

    def by_speed(
        self, starts: Ints, work: Floats | Ints, speeds: Floats | None, least_speedup: float
    ) -> Move | None:
        """Balance ranks of uneven speed, which is in units of the cumulative `work` a second."""
        new = better_starts(work, starts, speeds, least_speedup, self._moving_seconds)
        if new is None:
            return None
        comm, began = self._comm, perf_counter()
        self._assign(new)
        self._moving_seconds = NOISE_SECONDS + float(comm.reduce(perf_counter() - began, "max"))
        comm.timers.counts["rebalancings"] += 1
        own = [range(*it[comm.rank : comm.rank + 2]) for it in (starts, new)]
        return lambda rows: comm.redistribute(rows, *own)
