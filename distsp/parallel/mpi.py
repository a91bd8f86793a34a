"""The communicator on MPI."""

import math
import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from distsp.arrays import Floats, offsets
from distsp.errors import InputError, OutOfTime, Unsuitable
from distsp.parallel import tables
from distsp.parallel.channel import Channel
from distsp.parallel.communicator import Communicator, Group, Item, Operation
from distsp.parallel.failure import end_all_ranks
from distsp.parallel.mpi_tables import MpiTables
from distsp.parallel.work_stealing import WorkStealing
from distsp.timing import Timers

WORLD = MPI.COMM_WORLD
OPERATIONS = {"sum": MPI.SUM, "max": MPI.MAX, "min": MPI.MIN}
UNSHARED = "the first rank had no such trouble, so keep the files in a folder that all hosts share"
WORD = 64  # bytes. Pickles are sent in these, since some libraries count only to 2³¹.


def is_communicator(ranks: object) -> bool:
    return isinstance(ranks, MPI.Intracomm) and ranks != MPI.COMM_NULL


class MpiCommunicator(Communicator):
    def __init__(self, timers: Timers, ranks: MPI.Intracomm = WORLD) -> None:
        super().__init__(timers)
        self.rank, self.size, given = ranks.Get_rank(), ranks.Get_size(), Channel(ranks, timers)
        self.run_size = self.size
        # A copy keeps our messages apart from the caller's. Failures need a channel of their own,
        # on which no collective can be left half done.
        self._world, self._failures = given.copy(), given.copy()
        self._groups = {(0, self.size - 1): self._world}
        self._users = Counter(self._groups.keys())
        self._tables: MpiTables | None = None
        self.stealing: WorkStealing = WorkStealing(given.copy(), timers)

    def close(self) -> None:
        self.lasting.close()
        self.close_tables()
        self.stealing.close()
        for group in (*self._groups.values(), self._failures):
            group.ranks.Free()

    @contextmanager
    def team(self, number: int) -> Iterator[Communicator]:
        self._world.meet()
        ranks = self._world.part(lambda every: every.Split(number, self.rank)).ranks
        team = MpiCommunicator(self.timers, ranks) if ranks.size > 1 else Communicator(self.timers)
        team.run_size = self.run_size
        yield team
        team.close()
        ranks.Free()

    def form_groups(self, groups: Iterable[Group]) -> None:
        self._users.update(wanted := set(groups))
        self._world.meet()
        # Creation blocks, so all ranks take their groups in one order.
        for group in sorted(wanted - self._groups.keys()):
            self._groups[group] = self._world.part(partial(_consecutive, *group))

    def release_groups(self, groups: Iterable[Group]) -> None:
        for group in sorted(set(groups)):
            self._users[group] -= 1
            if not self._users[group]:
                del self._users[group]
                self._groups.pop(group).ranks.Free()

    def reduce_in_groups(self, buffers: Mapping[Group, Floats], operation: Operation) -> None:
        tests = []
        for group, buffer in buffers.items():
            channel = self._groups[group]
            request = channel.ranks.Iallreduce(MPI.IN_PLACE, buffer, OPERATIONS[operation])
            tests.append(channel.under_way(request, buffer.nbytes))
        self._world.wait_for_all(tests)

    def preceding(self, values: ArrayLike, operation: Operation = "sum") -> Any:
        own = np.array(values, order="C")
        request = self._world.ranks.Iexscan(own, found := np.zeros_like(own), OPERATIONS[operation])
        self._world.complete(request, own.nbytes)
        return found if self.rank else np.zeros_like(own)

    def broadcast(self, item: Item, root: int = 0) -> Item:
        own = _packed(item) if self.rank == root else np.zeros(0, np.uint8)
        size = int(self.reduce(len(own)))
        data = own if self.rank == root else np.empty(size, np.uint8)
        with _words() as word:
            self._world.complete(self._world.ranks.Ibcast([data, size // WORD, word], root), size)
        return pickle.loads(data.data)

    def gather(self, item: Item) -> list[Item]:
        return self._gathered(item, to_all=True)

    def collect(self, item: Item) -> list[Item]:
        return self._gathered(item, to_all=False)

    def deal(self, items: Iterable[Item]) -> Item:
        own: Any = None
        with self.agreeing_on_errors():
            if not self.is_first:
                own = self._world.receive(0)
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

    def exchange(self, sent: Mapping[int, Item], sources: Sequence[int]) -> list[Item]:
        sends = [self._world.send(item, rank) for rank, item in sent.items() if rank != self.rank]
        received = [sent[it] if it == self.rank else self._world.receive(it) for it in sources]
        self._world.wait_for_all(sends)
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
        with self.timers.moving():
            size = rows.itemsize * (sum(sent) - sent[self.rank])
            self._world.complete(self._world.ranks.Ialltoallv(outgoing, incoming), size)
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
            while (received := self._world.receive(sender)) is not None:
                consume(received)

    def table(self, own: Floats) -> tables.Table:
        has_no_threads = MPI.Query_thread() < MPI.THREAD_MULTIPLE
        size, is_refused = self.reduce([own.size, has_no_threads])
        if size <= tables.SMALL or is_refused:
            return np.vstack(self.gather(own))
        starts = offsets(self.gather(len(own)))
        first = self.broadcast(own[:1], int(np.flatnonzero(starts)[0]) - 1)
        self._tables = self._tables or MpiTables(self._world.copy(), self.timers)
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
        end_all_ranks(self._failures.ranks, message, exit_code)

    def _gathered(self, item: Item, to_all: bool) -> list[Item]:
        data, sizes, world = _packed(item), np.zeros(self.size, np.int64), self._world
        world.complete(world.ranks.Iallgather(np.array(len(data) // WORD, np.int64), sizes))
        starts, is_taker = offsets(sizes) * WORD, to_all or self.is_first
        every = np.empty(starts[-1] * is_taker, np.uint8)
        with _words() as word:
            own, into = [data, len(data) // WORD, word], [every, sizes.tolist(), word]
            if to_all:
                world.complete(world.ranks.Iallgatherv(own, into), len(every))
            else:
                world.complete(world.ranks.Igatherv(own, into if is_taker else None), len(data))
        return [pickle.loads(part.data) for part in np.split(every, starts[1:-1]) if is_taker]

    def _send(self, item: object, rank: int) -> None:
        self._world.wait_until(self._world.send(item, rank, is_paced=True))


def _consecutive(first: int, last: int, ranks: MPI.Intracomm) -> MPI.Comm:
    every = ranks.Get_group()
    found = ranks.Create_group(members := every.Range_incl([(first, last, 1)]))
    members.Free()
    every.Free()
    return found


def _packed(item: object) -> Any:
    data = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
    return np.frombuffer(bytearray(data).ljust(len(data) + -len(data) % WORD, b"\0"), np.uint8)


@contextmanager
def _words() -> Iterator[MPI.Datatype]:
    word = MPI.BYTE.Create_contiguous(WORD).Commit()
    yield word
    word.Free()
