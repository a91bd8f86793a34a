"""The communicator on MPI."""

import math
import os
import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from numpy.typing import ArrayLike

from distsp.arrays import Floats, offsets
from distsp.errors import InputError, OutOfTime, Unsuitable
from distsp.parallel import tables
from distsp.parallel.communicator import Communicator, Group, Item, Operation
from distsp.parallel.failure import end_all_ranks
from distsp.parallel.mpi_tables import MpiTables
from distsp.parallel.mpi_work_stealing import MpiWorkStealing
from distsp.timing import Timers

WORLD = MPI.COMM_WORLD
OPERATIONS = {"sum": MPI.SUM, "max": MPI.MAX, "min": MPI.MIN}
UNSHARED = "the first rank had no such trouble, so keep the files in a folder that all hosts share"
SPIN_SECONDS = 0.05  # most waits are shorter, and a nap would lengthen them
NAP_SHARE, LONGEST_NAP = 0.004, 0.004  # of the wait so far, and in seconds
WORD = 64  # bytes. Pickles are sent in these, since some libraries count only to 2³¹.


def is_communicator(ranks: object) -> bool:
    return isinstance(ranks, MPI.Intracomm) and ranks != MPI.COMM_NULL


class MpiCommunicator(Communicator):
    """A call of MPI blocks only once its partners are known to have come, because a rank that is
    blocked answers no requests for rows, and takes a core from those that work."""

    def __init__(self, timers: Timers, ranks: MPI.Intracomm = WORLD) -> None:
        super().__init__(timers)
        self.rank, self.size = ranks.Get_rank(), ranks.Get_size()
        # A copy keeps our messages apart from the caller's. Failures need a channel of their own,
        # on which no collective can be left half done.
        self._world, self._failures = self._copy(ranks), self._copy(ranks)
        self._pickles = pkl5.Intracomm(self._world)  # which lifts the limit of 2 GB
        self._groups = {(0, self.size - 1): self._world}
        self._users = Counter(self._groups.keys())
        self._tables: MpiTables | None = None
        self.stealing = MpiWorkStealing(self._copy(ranks), self._wait_until, timers)

    def close(self) -> None:
        self.lasting.close()
        self.close_tables()
        self.stealing.close()
        for group in (*self._groups.values(), self._failures):
            group.Free()

    @contextmanager
    def team(self, number: int) -> Iterator[Communicator]:
        self._meet()
        ranks = MPI.Intracomm(self._world.Split(number, self.rank))
        team = MpiCommunicator(self.timers, ranks) if ranks.size > 1 else Communicator(self.timers)
        yield team
        team.close()
        ranks.Free()

    def form_groups(self, groups: Iterable[Group]) -> None:
        self._users.update(wanted := set(groups))
        self._meet()
        # Creation blocks, so all ranks take their groups in one order.
        for first, last in sorted(wanted - self._groups.keys()):
            every = self._world.Get_group()
            members = every.Range_incl([(first, last, 1)])
            self._groups[first, last] = self._world.Create_group(members)
            members.Free()
            every.Free()

    def release_groups(self, groups: Iterable[Group]) -> None:
        for group in sorted(set(groups)):
            self._users[group] -= 1
            if not self._users[group]:
                del self._users[group]
                self._groups.pop(group).Free()

    def reduce_in_groups(self, buffers: Mapping[Group, Floats], operation: Operation) -> None:
        requests = []
        for group, buffer in buffers.items():
            ranks = self._groups[group]
            requests.append(ranks.Iallreduce(MPI.IN_PLACE, buffer, OPERATIONS[operation]))
            self._note_collective(buffer.nbytes, group[1] - group[0] + 1)
        self._wait(requests)

    def preceding(self, values: ArrayLike, operation: Operation = "sum") -> Any:
        own = np.array(values, order="C")
        self._wait([self._world.Iexscan(own, found := np.zeros_like(own), OPERATIONS[operation])])
        self._note_collective(own.nbytes, self.size)
        return found if self.rank else np.zeros_like(own)

    def broadcast(self, item: Item, root: int = 0) -> Item:
        own = _packed(item) if self.rank == root else np.zeros(0, np.uint8)
        size = int(self.reduce(len(own)))
        data = own if self.rank == root else np.empty(size, np.uint8)
        with _words() as word:
            self._wait([self._world.Ibcast([data, size // WORD, word], root)])
        self._note_collective(len(data), self.size)
        return pickle.loads(data.data)

    def gather(self, item: Item) -> list[Item]:
        return self._gathered(item, to_all=True)

    def collect(self, item: Item) -> list[Item]:
        return self._gathered(item, to_all=False)

    def deal(self, items: Iterable[Item]) -> Item:
        own: Any = None
        with self.agreeing_on_errors():
            if not self.is_first:
                own = self._receive(0)
            else:
                waiting, items = list(range(self.size - 1, 0, -1)), iter(items)
                try:
                    own = next(items)
                    for item in items:
                        self._send(item, waiting.pop())
                finally:
                    for rank in waiting:
                        self._send(None, rank)
        dealt: Item = own
        return dealt

    def exchange(self, sent: Mapping[int, Item], source: int | None) -> Item | None:
        sends = [self._pickles.isend(item, rank) for rank, item in sent.items()]
        received = None if source is None else self._receive(source)
        self._wait_until(lambda: pkl5.Request.testall(sends)[0])
        return received

    def redistribute(self, rows: Floats, old: range, new: range) -> Floats:
        sizes, width = np.zeros((2, self.size)), math.prod(rows.shape[1:])
        sizes[:, self.rank], own = (len(old), len(new)), slice(self.rank, self.rank + 2)
        with self.timers.moving():
            old_starts, new_starts = map(offsets, self.reduce(sizes).astype(int))
        sent, received = (
            (np.diff(np.clip(others, *mine[own])) * width).tolist()
            for mine, others in ((old_starts, new_starts), (new_starts, old_starts))
        )
        rows, share = np.ascontiguousarray(rows, float), np.empty((len(new), *rows.shape[1:]))
        outgoing, incoming = [rows, sent, MPI.DOUBLE], [share, received, MPI.DOUBLE]
        self._wait([self._world.Ialltoallv(outgoing, incoming)])
        self.timers.note_moved(rows.itemsize * (sum(sent) - sent[self.rank]))
        return share

    def funnel(self, items: Iterable[Item], consume: Callable[[Item], None]) -> None:
        if not self.is_first:
            try:
                for item in items:
                    self._send(item, 0)
            finally:
                self._send(None, 0)
            return
        super().funnel(items, consume)
        for sender in range(1, self.size):
            while (received := self._receive(sender)) is not None:
                consume(received)

    def table(self, own: Floats) -> tables.Table:
        has_no_threads = MPI.Query_thread() < MPI.THREAD_MULTIPLE
        size, is_refused = self.reduce([own.size, has_no_threads])
        if size <= tables.SMALL or is_refused:
            return np.vstack(self.gather(own))
        starts = offsets(self.gather(len(own)))
        first = self.broadcast(own[:1], int(np.flatnonzero(starts)[0]) - 1)
        self._tables = self._tables or MpiTables(self._copy(self._world), self._wait, self.timers)
        return self._tables.add(np.ascontiguousarray(own, float), starts, first)

    def release_table(self, table: tables.Table) -> None:
        if self._tables and isinstance(table, tables.SpreadTable):
            self._tables.release(table)

    def close_tables(self) -> None:
        if self._tables:
            self._tables.close()
            self._tables, self.has_closed_tables = None, True

    @contextmanager
    def agreeing_on_errors(self, reads_files: bool = True) -> Iterator[None]:
        own, is_late = None, False
        try:
            yield
        except InputError as error:
            own = error
        except OutOfTime:
            is_late = True
        outcomes = self.rank if own else self.size, not is_late
        first_failed, is_in_time = map(int, self.reduce(outcomes, "min"))
        if first_failed < self.size:
            where = f" (on rank {first_failed}; {UNSHARED})" if first_failed and reads_files else ""
            message, is_unsuitable = self.broadcast(
                (str(own), type(own) is Unsuitable), first_failed
            )
            kind = Unsuitable if is_unsuitable else InputError
            raise kind(message + where) from (own.__cause__ if own else None)
        if not is_in_time:
            raise OutOfTime

    def fail(self, message: str, exit_code: int) -> None:
        end_all_ranks(self._failures, message, exit_code)

    def _gathered(self, item: Item, to_all: bool) -> list[Item]:
        data, sizes = _packed(item), np.zeros(self.size, np.int64)
        self._wait([self._world.Iallgather(np.array(len(data) // WORD, np.int64), sizes)])
        starts, is_taker = offsets(sizes) * WORD, to_all or self.is_first
        every = np.empty(starts[-1] * is_taker, np.uint8)
        with _words() as word:
            own, into = [data, len(data) // WORD, word], [every, sizes.tolist(), word]
            if to_all:
                self._wait([self._world.Iallgatherv(own, into)])
            else:
                self._wait([self._world.Igatherv(own, into if is_taker else None)])
        self._note_collective(int(starts[-1]) if to_all else len(data), self.size)
        return [pickle.loads(part.data) for part in np.split(every, starts[1:-1]) if is_taker]

    def _send(self, item: object, rank: int) -> None:
        """Send an item. The call ends only once it is being taken, so that items do not pile up."""
        sending = self._pickles.issend(item, rank)
        self._wait_until(lambda: sending.test()[0])

    def _receive(self, source: int) -> Any:
        self._wait_until(lambda: self._world.Iprobe(source))
        return self._pickles.recv(source=source)

    def _meet(self) -> None:
        self._wait([self._world.Ibarrier()])
        self._note_collective(0, self.size)

    def _note_collective(self, size: int, ranks: int) -> None:
        """A tree of ranks takes a message for each of its levels."""
        self.timers.note_sent(size, (ranks - 1).bit_length())

    def _copy(self, ranks: MPI.Intracomm) -> MPI.Intracomm:
        copy, copying = ranks.Idup()
        self._wait([copying])
        return copy

    def _wait(self, requests: list[MPI.Request]) -> None:
        self._wait_until(lambda: MPI.Request.Testall(requests))

    def _wait_until(self, is_over: Callable[[], bool]) -> None:
        """MPI's own wait spins, which starves the working ranks wherever ranks outnumber cores."""
        began = time.perf_counter()
        while not is_over():
            tables.answer_requests()
            if (waited := time.perf_counter() - began) < SPIN_SECONDS:
                os.sched_yield()
            else:
                time.sleep(min(NAP_SHARE * waited, LONGEST_NAP))
        self.timers.add_communication(time.perf_counter() - began)


def _packed(item: object) -> Any:
    data = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
    return np.frombuffer(bytearray(data).ljust(len(data) + -len(data) % WORD, b"\0"), np.uint8)


@contextmanager
def _words() -> Iterator[MPI.Datatype]:
    word = MPI.BYTE.Create_contiguous(WORD).Commit()
    yield word
    word.Free()
