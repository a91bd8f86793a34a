"""Requests for the rows of spread tables, through a channel of their own."""

import threading
from collections.abc import Callable
from functools import partial
from itertools import count

import numpy as np
from mpi4py import MPI

from distsp.arrays import Floats, Ints
from distsp.errors import OutOfTime
from distsp.interrupts import uninterrupted
from distsp.parallel.tables import ANSWERERS, SpreadTable
from distsp.timing import Timers

REQUEST, ROWS = range(2)


class MpiTables:
    def __init__(
        self, ranks: MPI.Intracomm, wait: Callable[[list[MPI.Request]], None], timers: Timers
    ) -> None:
        self._ranks, self._wait, self._timers = ranks, wait, timers
        self._tables: dict[int, SpreadTable] = {}
        self._numbers, self._fetching, self._is_open = count(), threading.Lock(), True
        ANSWERERS.append(self._answer)

    def add(self, own: Floats, starts: Ints, first: Floats) -> SpreadTable:
        """All ranks add their tables in one order. `starts` has each one's first row."""
        number, rank = next(self._numbers), self._ranks.rank
        fetch = partial(self._fetch, number, starts, own.shape[1])
        table = SpreadTable(own, range(*starts[rank : rank + 2]), int(starts[-1]), first, fetch)
        self._tables[number] = table
        self._wait([self._ranks.Ibarrier()])  # so that nobody asks a rank that lacks it
        return table

    def release(self, table: SpreadTable) -> None:
        self._wait([self._ranks.Ibarrier()])
        self._tables = {number: it for number, it in self._tables.items() if it is not table}

    def close(self) -> None:
        with self._fetching:  # a thread whose work was dropped may still be reading
            self._is_open = False
        self._wait([self._ranks.Ibarrier()])
        ANSWERERS.remove(self._answer)
        self._tables.clear()
        self._ranks.Free()

    @uninterrupted
    def _fetch(self, number: int, starts: Ints, width: int, rows: Ints) -> Floats:
        values, cuts, requests = np.empty((len(rows), width)), np.searchsorted(rows, starts), []
        with self._fetching:
            if not self._is_open:
                raise OutOfTime
            for owner in np.flatnonzero(np.diff(cuts)).tolist():
                part = slice(*cuts[owner : owner + 2])
                asked = np.append(number, rows[part] - starts[owner])
                requests.append(self._ranks.Irecv(values[part], owner, ROWS))
                requests.append(self._ranks.Isend(asked, owner, REQUEST))
                self._timers.note_moved(asked.nbytes)
            self._wait(requests)
        return values

    @uninterrupted
    def _answer(self) -> None:
        """The asker has posted its receive and is waiting, so neither call blocks for long."""
        while message := self._ranks.Improbe(tag=REQUEST, status=(status := MPI.Status())):
            message.Recv(asked := np.empty(status.Get_count(MPI.INT64_T), np.int64))
            rows = self._tables[int(asked[0])].own[asked[1:]]
            self._ranks.Send(rows, status.source, ROWS)
            self._timers.note_moved(rows.nbytes)
