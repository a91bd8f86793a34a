"""Requests for the rows of spread tables, through a channel of their own."""

import threading
from functools import partial
from itertools import count

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.errors import OutOfTime
from distsp.interrupts import uninterrupted
from distsp.parallel.channel import Channel, Condition
from distsp.parallel.tables import ANSWERERS, SpreadTable
from distsp.timing import Timers

REQUEST, ROWS = range(2)


class MpiTables:
    def __init__(self, channel: Channel, timers: Timers) -> None:
        self._channel, self._timers = channel, timers
        self._tables: dict[int, SpreadTable] = {}
        self._numbers, self._fetching, self._is_open = count(), threading.Lock(), True
        self._answering, self._sending = threading.Lock(), list[Condition]()
        ANSWERERS.append(self._answer)

    def add(self, own: Floats, starts: Ints, first: Floats) -> SpreadTable:
        """All ranks add their tables in one order. `starts` has each one's first row."""
        number, rank = next(self._numbers), self._channel.ranks.rank
        fetch = partial(self._fetch, number, starts)
        table = SpreadTable(own, range(*starts[rank : rank + 2]), int(starts[-1]), first, fetch)
        self._tables[number] = table
        self._channel.meet()  # so that nobody asks a rank that lacks it
        return table

    def release(self, table: SpreadTable) -> None:
        self._channel.meet()
        self._tables = {number: it for number, it in self._tables.items() if it is not table}

    def close(self) -> None:
        with self._fetching:  # a thread whose work was dropped may still be reading
            self._is_open = False
        self._channel.meet()
        ANSWERERS.remove(self._answer)
        self._channel.wait_for_all(self._sending)
        self._tables.clear()
        self._channel.ranks.Free()

    @uninterrupted
    def _fetch(self, number: int, starts: Ints, rows: Ints) -> Floats:
        channel, cuts, sends = self._channel, np.searchsorted(rows, starts), []
        with self._fetching:
            if not self._is_open:
                raise OutOfTime
            for owner in (owners := np.flatnonzero(np.diff(cuts)).tolist()):
                asked = rows[slice(*cuts[owner : owner + 2])] - starts[owner]
                sends.append(channel.send((number, asked), owner, REQUEST))
                self._timers.note_moved(asked.nbytes)
            values = [channel.receive(owner, ROWS) for owner in owners]
            channel.wait_for_all(sends)
        return np.vstack(values)

    @uninterrupted
    def _answer(self) -> None:
        with self._answering:
            while request := self._channel.poll(REQUEST):
                asker, (number, asked) = request
                rows = self._tables[number].own[asked]
                self._sending.append(self._channel.send(rows, asker, ROWS))
                self._timers.note_moved(rows.nbytes)
            self._sending = [is_sent for is_sent in self._sending if not is_sent()]
