"""The communicator on MPI."""

import math
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from distsp.arrays import Floats, offsets
from distsp.errors import InputError, OutOfTime, Unsuitable
from distsp.parallel.communicator import Answer, Communicator, Group, Item, Operation
from distsp.parallel.failure import end_all_ranks
from distsp.parallel.mpi_work_stealing import MpiWorkStealing
from distsp.timing import Timers

OPERATIONS = {"sum": MPI.SUM, "max": MPI.MAX, "min": MPI.MIN}
UNSHARED = "the first rank had no such trouble, so keep the files in a folder that all hosts share"
SPIN_SECONDS = 0.05  # most waits are shorter, and a nap would lengthen them
NAP_SECONDS = 0.0002


def is_communicator(ranks: object) -> bool:
    return isinstance(ranks, MPI.Intracomm) and ranks != MPI.COMM_NULL


class MpiCommunicator(Communicator):
    def __init__(self, timers: Timers, ranks: MPI.Intracomm = MPI.COMM_WORLD) -> None:
        super().__init__(timers)
        self.rank, self.size = ranks.Get_rank(), ranks.Get_size()
        # A copy keeps our messages apart from the caller's. Failures need a channel of their own,
        # on which no collective can be left half done.
        self._world, self._failures = self._copy(ranks), self._copy(ranks)
        self._groups = {(0, self.size - 1): self._world}
        self.stealing = MpiWorkStealing(self._copy(ranks), self._wait_until)

    def close(self) -> None:
        self.lasting.close()
        self.stealing.close()
        for group in (*self._groups.values(), self._failures):
            group.Free()

    @contextmanager
    def team(self, number: int) -> Iterator[Communicator]:
        self._wait([self._world.Ibarrier()])
        ranks = MPI.Intracomm(self._world.Split(number, self.rank))
        team = MpiCommunicator(self.timers, ranks) if ranks.size > 1 else Communicator(self.timers)
        yield team
        team.close()
        ranks.Free()

    def form_groups(self, groups: Iterable[Group]) -> None:
        # Creation blocks, so all ranks take their groups in one order.
        for first, last in sorted(set(groups) - self._groups.keys()):
            members = self._world.Get_group().Range_incl([(first, last, 1)])
            self._groups[first, last] = self._world.Create_group(members)

    def reduce_in_groups(self, buffers: Mapping[Group, Floats], operation: Operation) -> None:
        self._wait(
            [
                self._groups[group].Iallreduce(MPI.IN_PLACE, buffer, OPERATIONS[operation])
                for group, buffer in buffers.items()
            ]
        )

    def broadcast(self, item: Item, root: int = 0) -> Item:
        self._wait([self._world.Ibarrier()])
        return self._world.bcast(item, root)

    def gather(self, item: Item) -> list[Item]:
        self._wait([self._world.Ibarrier()])
        return pkl5.Intracomm(self._world).allgather(item)  # pkl5 lifts the limit of 2 GB

    def exchange(self, sent: Mapping[int, Item], source: int | None) -> Item | None:
        sends = [self._world.isend(item, rank) for rank, item in sent.items()]
        received = None if source is None else self._world.recv(source=source)
        self._wait(sends)
        return received

    def redistribute(self, rows: Floats, old: range, new: range) -> Floats:
        sizes = np.zeros((2, self.size))
        sizes[:, self.rank] = len(old), len(new)
        old_starts, new_starts = map(offsets, self.reduce(sizes).astype(int))
        own, width = slice(self.rank, self.rank + 2), math.prod(rows.shape[1:])
        sent, received = (
            (np.diff(np.clip(others, *mine[own])) * width).tolist()
            for mine, others in ((old_starts, new_starts), (new_starts, old_starts))
        )
        rows = np.ascontiguousarray(rows, float)
        share = np.empty((int(np.diff(new_starts[own])[0]), *rows.shape[1:]))
        outgoing, incoming = [rows, sent, MPI.DOUBLE], [share, received, MPI.DOUBLE]
        self._wait([self._world.Ialltoallv(outgoing, incoming)])
        return share

    def funnel(self, items: Iterable[Item], consume: Callable[[Item], None]) -> None:
        if not self.is_first:
            for item in items:
                self._wait([self._world.issend(item, 0)])
            self._wait([self._world.issend(None, 0)])
            return
        super().funnel(items, consume)
        for sender in range(1, self.size):
            while (received := self._world.recv(source=sender)) is not None:
                consume(received)

    def serve(self, request: Item, answer: Callable[[Item], Answer]) -> Answer:
        if not self.is_first:
            self._wait([self._world.issend(request, 0)])
            return self._world.recv(source=0)
        for rank in range(1, self.size):
            self._wait([self._world.issend(answer(self._world.recv(source=rank)), rank)])
        return answer(request)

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
            if time.perf_counter() - began < SPIN_SECONDS:
                os.sched_yield()
            else:
                time.sleep(NAP_SECONDS)
        self.timers.add_communication(time.perf_counter() - began)
