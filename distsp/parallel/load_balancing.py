"""Load balancing: moving consecutive items between ranks, so that all take about equally long."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from distsp.arrays import Floats, Ints, Numbers
from distsp.parallel.communicator import Communicator
from distsp.parallel.partition import items_before, partition, with_one_each

Move = Callable[[Floats], Floats]  # takes an array with a row an item to the items' new ranks
Assign = Callable[[Ints], None]  # builds a rank's items, given each rank's first

MEMORY = 0.6  # the weight of earlier steps: one MILP's time says little about its next
LEAST_SPEEDUP = 1.04  # that a move must promise, since smaller differences are noise
NOISE_SECONDS = 0.02  # that the scheduler alone can add to a rank's time


def better_starts(
    work: Numbers,
    starts: Ints,
    speeds: Floats | None = None,
    least_speedup: float = LEAST_SPEEDUP,
    moving_seconds: float = NOISE_SECONDS,
) -> Ints | None:
    """A partition of the cumulative `work` that beats `starts` by more than the move would cost."""
    new, rates = partition(work, len(starts) - 1, speeds), 1.0 if speeds is None else speeds
    before, after = ((np.diff(work[own]) / rates).max() for own in (starts, new))
    return new if _pays(before, after, least_speedup, moving_seconds) else None


def _pays(before: float, after: float, least_speedup: float, moving_seconds: float) -> bool:
    return bool(before > max(least_speedup * after, after + moving_seconds))


class LoadBalancer:
    """Moves consecutive items between ranks. Its calls are collective, and every array with a row
    an item must follow each Move."""

    def __init__(self, comm: Communicator, assign: Assign, is_on: bool = True) -> None:
        self._comm, self._assign, self._moving_seconds = comm, assign, NOISE_SECONDS
        self._is_on = is_on  # or else nothing moves by cost
        self._seconds: Floats | float = 0.0  # that each of this rank's items has cost of late

    def by_cost(self, starts: Ints, seconds: Floats) -> Move | None:
        """Balance items of uneven cost, as `better_starts` would if one rank had all the costs. It
        takes the rank's `seconds` on each, and zeroes them."""
        if not self._is_on:
            return None
        comm, own = self._comm, MEMORY * self._seconds + seconds
        comm.timers.note_balancing()
        self._seconds, seconds[:], total = own, 0.0, float(comm.reduce(own.sum()))
        before, largest = comm.reduce([own.sum(), own.max(initial=0.0)], "max")
        if not self.pays(before, max(total / comm.size, largest)):
            return None
        with comm.timers.moving():
            new, after = self._partition(starts, own, total)
            if move := self._move(starts, new) if self.pays(before, after) else None:
                self._seconds = move(own)
        return move

    def by_speed(
        self, starts: Ints, work: Numbers, speed: float, least_speedup: float
    ) -> Move | None:
        """Balance ranks of uneven speed, which is in units of the cumulative `work` a second."""
        with self._comm.timers.moving():
            speeds = np.array(self._comm.gather(speed))
            new = better_starts(work, starts, speeds, least_speedup, self._moving_seconds)
            return None if new is None else self._move(starts, new)

    def pays(self, before: float, after: float, least_speedup: float = LEAST_SPEEDUP) -> bool:
        """Whether a move is worth it, from the slowest rank's seconds."""
        return _pays(before, after, least_speedup, self._moving_seconds)

    def _partition(self, starts: Ints, own: Floats, total: float) -> tuple[Ints, float]:
        """The new starts, and the slowest rank's seconds under them."""
        comm, items = self._comm, int(starts[-1])
        work = comm.preceding(own.sum()) + np.append(0.0, own.cumsum())
        marks = np.linspace(0.0, total, min(comm.size, items) + 1)
        new = with_one_each(comm.reduce(items_before(work, marks)).astype(int), items, comm.size)
        return new, comm.reduce(np.diff(work[np.clip(new - starts[comm.rank], 0, len(own))])).max()

    def _move(self, starts: Ints, new: Ints) -> Move:
        comm, began = self._comm, perf_counter()
        self._assign(new)
        self._moving_seconds = NOISE_SECONDS + float(comm.reduce(perf_counter() - began, "max"))
        comm.timers.counts["rebalancings"] += 1
        own = [range(*it[comm.rank : comm.rank + 2]) for it in (starts, new)]
        return lambda rows: comm.redistribute(rows, *own)
