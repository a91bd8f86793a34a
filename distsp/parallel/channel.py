"""A communicator of MPI's for one purpose. All that ranks send or wait for goes through one."""

import os
import time
from collections.abc import Callable
from typing import Any, Self

from mpi4py import MPI
from mpi4py.util import pkl5

from distsp import clock
from distsp.parallel.environment import crowding
from distsp.parallel.tables import answer_requests
from distsp.timing import Timers

Condition = Callable[[], bool]
# How long a wait spins, and then its naps as a share of the wait so far. A rank with a core to
# itself loses by a nap. One that shares it must nap, since Linux may not pass a yielded core on.
SPIN_SECONDS, NAP_SHARE = (0.001 / crowding(), 0.02) if crowding() > 1 else (0.05, 0.004)
LOOK_SECONDS, LONGEST_NAP = 3e-5, 0.002
LEAST_NAP = LOOK_SECONDS * (crowding() - 1)  # in which each of the others on its core can look


class Channel:
    """A call of MPI blocks only once its partners are known to have come, because a rank that is
    blocked answers no requests for rows, and takes a core from those that work."""

    def __init__(self, ranks: MPI.Comm, timers: Timers) -> None:
        self.ranks, self._timers = MPI.Intracomm(ranks), timers
        self._pickles = pkl5.Intracomm(ranks)  # which lifts the limit of 2 GB

    def copy(self) -> Self:
        copy, copying = self.ranks.Idup()
        self.complete(copying)
        return type(self)(copy, self._timers)

    def part(self, create: Callable[[MPI.Intracomm], MPI.Comm]) -> Self:
        """The channel of some ranks, by a call that blocks."""
        return type(self)(create(self.ranks), self._timers)

    def under_way(self, collective: MPI.Request, size: int = 0) -> Condition:
        """The test of whether a collective on so many bytes has ended. A tree of ranks takes a
        message for each of its levels."""
        self._timers.note_sent(size, (self.ranks.size - 1).bit_length())
        return collective.Test

    def complete(self, collective: MPI.Request, size: int = 0) -> None:
        self.wait_until(self.under_way(collective, size))

    def meet(self) -> None:
        self.complete(self.ranks.Ibarrier())

    def send(self, item: object, rank: int, tag: int = 0, is_paced: bool = False) -> Condition:
        """Begin to send, and give the test of whether that has ended. A paced item must first be
        taken, so that such items do not pile up."""
        sending = (self._pickles.issend if is_paced else self._pickles.isend)(item, rank, tag)
        return lambda: sending.test()[0]

    def poll(self, tag: int, source: int = MPI.ANY_SOURCE) -> tuple[int, Any] | None:
        """A sender and its item, if one has come."""
        for _ in range(2):  # a first probe may only make MPI fetch the message
            if message := self._pickles.improbe(source, tag, status := MPI.Status()):
                return status.source, message.recv()
        return None

    def receive(
        self, source: int, tag: int = 0, meanwhile: Callable[[], None] | None = None
    ) -> Any:
        return self.wait_until(lambda: self.poll(tag, source), meanwhile)[1]

    def wait_for_all(self, tests: list[Condition]) -> None:
        self.wait_until(lambda: all(test() for test in tests))

    def wait_until(
        self, look: Callable[[], Any], meanwhile: Callable[[], None] | None = None
    ) -> Any:
        """The first answer of `look` that is true. MPI's own wait spins, which starves the working
        ranks wherever ranks outnumber cores."""
        began, since = clock.now(), time.perf_counter()
        while not (found := look()):
            answer_requests()
            if meanwhile:
                meanwhile()
            self.pause(time.perf_counter() - since)
        self._timers.add_communication(clock.now() - began)
        return found

    def pause(self, waited: float) -> None:
        """Between two looks of a wait."""
        if waited < SPIN_SECONDS:
            os.sched_yield()
        else:
            time.sleep(min(LEAST_NAP + NAP_SHARE * waited, LONGEST_NAP))
