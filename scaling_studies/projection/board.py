"""What the ranks of a projection know of each other's clocks, in a file that all of them map."""

import math
from pathlib import Path

import numpy as np

from distsp.arrays import Ints

RUNNING = -1.0  # in place of a time at which to wake


class Board:
    def __init__(self, folder: Path, ranks: int, is_new: bool = False) -> None:
        mapped = np.memmap(
            folder / "board", float, "w+" if is_new else "r+", 0, (3 + 3 * ranks, ranks)
        )
        table = np.asarray(mapped)
        # A rank's clock; if it waits, the time of the first message that it wants; and the end of
        # its latest collective, which it may not have noticed yet.
        self.clocks, self.wakes, self.released = table[:3]
        # By receiver and sender: counts of messages, and the time of the oldest that is unseen.
        self.sent, self.seen, self.oldest = table[3:].reshape(3, ranks, ranks)
        if is_new:
            self.wakes[:] = RUNNING

    def horizon(self, ranks: Ints) -> float:
        """The earliest time at which any of these ranks could still send something."""
        unseen = self.oldest[ranks][self.sent[ranks] != self.seen[ranks]].min(initial=math.inf)
        wakes, released, clocks = self.wakes[ranks], self.released[ranks], self.clocks[ranks]
        waking = np.where(released > clocks, released, wakes)
        return float(np.where(wakes == RUNNING, clocks, waking).min(initial=unseen))
