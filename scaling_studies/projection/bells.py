"""Waking the ranks of a projection, so that those which wait leave the cores to those that work."""

import os
import select
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np

from distsp.arrays import Ints

SLOTS = 4096  # for channels. Two that share one only make a rank look too early or too late.


class Bells:
    """A pipe for each rank, and a count of the collectives that it has begun on each channel."""

    def __init__(self, folder: Path, ranks: int, rank: int) -> None:
        self._begun = np.asarray(np.memmap(folder / "begun", np.int64, "r+", 0, (SLOTS, ranks)))
        self._rank = rank
        self._pipe = cache(lambda it: os.open(folder / f"{it}.bell", os.O_RDWR | os.O_NONBLOCK))

    @staticmethod
    def create(folder: Path, ranks: int) -> None:
        np.zeros((SLOTS, ranks), np.int64).tofile(folder / "begun")
        for rank in range(ranks):
            os.mkfifo(folder / f"{rank}.bell")

    def ring(self, rank: int) -> None:
        with suppress(BlockingIOError):  # a full pipe wakes it too
            os.write(self._pipe(rank), b"!")

    def sleep(self, seconds: float) -> None:
        """Until the bell rings, or that long."""
        if select.select([own := self._pipe(self._rank)], [], [], seconds)[0]:
            os.read(own, 2**16)

    def arrive(self, channel: tuple[int, ...], members: Ints) -> Callable[[], bool]:
        """Begin a collective, and give the test of whether all have. The last wakes the others."""
        begun = self._begun[zlib.crc32(repr(channel).encode()) % SLOTS]
        begun[self._rank] += 1
        have_all_come = partial(_have_reached, begun, members, begun[self._rank])
        for rank in members[members != self._rank].tolist() if have_all_come() else ():
            self.ring(rank)
        return have_all_come


def _have_reached(counts: Ints, members: Ints, count: int) -> bool:
    return bool(counts[members].min() >= count)
