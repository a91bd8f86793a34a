"""Tables of which each rank holds only its own rows, and yet may read any.

Reading is no collective. A rank that lacks some rows asks their owners, who answer whenever they
next wait for other ranks. It keeps what it was sent, so data follow their scenarios to a new rank.
"""

import threading
from collections.abc import Callable
from typing import Protocol

import numpy as np

from distsp.arrays import Floats, Ints

SMALL = 2**17  # values, up to which every rank holds the whole table
# Of other ranks' rows: a multiple of a rank's own, and at least so many values and so many rows.
KEPT_SHARES, LEAST_KEPT, LEAST_KEPT_ROWS = 2, 2**19, 4

ANSWERERS: list[Callable[[], None]] = []  # of all communicators, since a team's waits count too


class Table(Protocol):
    """A two-dimensional array is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, rows: Ints, /) -> Floats: ...


def answer_requests() -> None:
    for answer in ANSWERERS:
        answer()


class SpreadTable:
    def __init__(
        self, own: Floats, rows: range, count: int, first: Floats, fetch: Callable[[Ints], Floats]
    ) -> None:
        """`own` has those `rows` of the `count`. Every rank has the `first`, which many read.
        `fetch` gets other ranks' rows, by their sorted numbers."""
        self.own, self._rows, self._fetch = own, rows, fetch
        self.shape = count, own.shape[1]
        self._capacity = max(KEPT_SHARES * len(own), LEAST_KEPT // own.shape[1], LEAST_KEPT_ROWS)
        self._kept = self._first = np.zeros(1, np.int64), first  # sorted numbers, and their rows
        self._lock = threading.Lock()  # a helper's program is built in a thread

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Ints) -> Floats:
        is_own = (rows >= self._rows.start) & (rows < self._rows.stop)
        if is_own.all():
            return self.own[rows - self._rows.start]
        values = np.empty((len(rows), self.shape[1]))
        values[is_own] = self.own[rows[is_own] - self._rows.start]
        with self._lock:
            numbers, known = self._with(np.unique(rows[~is_own]))
        values[~is_own] = known[np.searchsorted(numbers, rows[~is_own])]
        return values

    def _with(self, wanted: Ints) -> tuple[Ints, Floats]:
        """Rows that include the wanted ones. When too many are kept, the earlier ones all go."""
        if not len(missing := np.setdiff1d(wanted, self._kept[0], assume_unique=True)):
            return self._kept
        if len(wanted) > self._capacity:
            return wanted, self._fetch(wanted)
        if len(self._kept[0]) + len(missing) > self._capacity:
            self._kept, missing = self._first, wanted[wanted > 0]
        numbers, known = self._kept
        at = np.searchsorted(numbers, missing)
        self._kept = np.insert(numbers, at, missing), np.insert(known, at, self._fetch(missing), 0)
        return self._kept
