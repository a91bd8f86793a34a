"""What the ranks of a projection know of each other's clocks, in a file that all of them map."""

import math
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from distsp.arrays import Ints

RUNNING = -1.0  # in place of a time at which to wake


def processor_time(pid: int) -> float:
    """Of any process, by the clock that Linux's clock_getcpuclockid would name."""
    return time.clock_gettime(~pid << 3 | 2)


class Board:
    def __init__(self, folder: Path, ranks: int, is_new: bool = False) -> None:
        mapped = np.memmap(
            folder / "board", float, "w+" if is_new else "r+", 0, (5 + 3 * ranks, ranks)
        )
        table = np.asarray(mapped)
        # A rank's clock; if it waits, the time of the first message that it wants; and the end of
        # its latest collective, which it may not have noticed yet.
        self.clocks, self.wakes, self.released = table[:3]
        # While a rank works, its clock is at least its lead plus its process's processor time.
        self.leads, self.pids = table[3:5]
        # By receiver and sender: counts of messages, and the time of the oldest that is unseen.
        self.sent, self.seen, self.oldest = table[5:].reshape(3, ranks, ranks)
        if is_new:
            self.wakes[:], self.leads[:] = RUNNING, -math.inf

    def horizon(self, ranks: Ints) -> float:
        """The earliest time at which any of these ranks could still send something."""
        unseen = self.oldest[ranks][self.sent[ranks] != self.seen[ranks]].min(initial=math.inf)
        wakes, released, clocks = self.wakes[ranks], self.released[ranks], self.clocks[ranks]
        for k in np.flatnonzero(self.leads[ranks] > -math.inf).tolist():  # deep in a solve, perhaps
            with suppress(OSError):
                spent = processor_time(int(self.pids[ranks[k]]))
                clocks[k] = max(clocks[k], spent + self.leads[ranks[k]])
        waking = np.where(released > clocks, released, wakes)
        return float(np.where(wakes == RUNNING, clocks, waking).min(initial=unseen))
