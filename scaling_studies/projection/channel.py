"""The channels of a projection, whose messages carry the time at which they arrive.

A message is delivered only once no rank could still send an earlier one. So a rank sees what it
would have seen on a core of its own, however the real cores were shared out.
"""

import math
import pickle
import sys
import threading
import time
from collections.abc import Callable
from itertools import count
from types import FrameType
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from distsp.parallel.channel import Channel, Condition
from distsp.timing import Timers
from scaling_studies.projection.bells import Bells
from scaling_studies.projection.board import RUNNING
from scaling_studies.projection.core import Core
from scaling_studies.projection.network import Network
from scaling_studies.projection.timeline import Wait

LOOKAHEAD = 5e-4  # seconds, within which messages may overtake each other
CREATION = 4  # collectives, which is what making a communicator takes
NAP = 2e-4
SLEEP, SLEEP_BESIDE_HELPERS = 0.05, 0.004  # on the wall, unless the bell rings
# Once all have begun a collective, a rank looks at nothing else for a while, which is far cheaper.
SPIN, NAP_A_MEMBER = 0.01, 6e-6


class Message(NamedTuple):
    arrival: float
    channel: object
    tag: int
    source: int
    data: bytes


class Post:
    """One rank's messages, of all its channels."""

    def __init__(self, core: Core, network: Network, bells: Bells) -> None:
        self.core, self.network, self.bells, self.waits = core, network, bells, list[Wait]()
        self.is_due = False  # all have begun a collective that this rank waits for
        self.inbox, self.lock = list[Message](), threading.RLock()
        self.wanted = math.inf  # the first arrival that a wait has looked for, and not yet got
        self._ranks, self._sending = pkl5.Intracomm(MPI.COMM_WORLD), list[pkl5.Request]()

    def send(self, message: Message, rank: int) -> None:
        board, at = self.core.board, (rank, self.core.rank)
        with self.lock:
            self._sending = [it for it in self._sending if not it.test()[0]]
            self._sending.append(self._ranks.isend(tuple(message), rank))
            if board.sent[at] == board.seen[at]:
                board.oldest[at] = message.arrival
            board.sent[at] += 1
        self.bells.ring(rank)

    @property
    def is_quiet(self) -> bool:
        """Whether nothing is on its way, from this rank or to it."""
        board, rank = self.core.board, self.core.rank
        is_unseen = (board.sent[rank] != board.seen[rank]).any()
        return not (self.is_due or self._sending or is_unseen or self.wanted < math.inf)

    def fetch(self) -> None:
        board, rank = self.core.board, self.core.rank
        with self.lock:
            self._sending = [it for it in self._sending if not it.test()[0]]
            for source in np.flatnonzero(board.sent[rank] != board.seen[rank]).tolist():
                while self._ranks.Iprobe(source):
                    self.inbox.append(message := Message(*self._ranks.recv(source=source)))
                    if board.wakes[rank] > message.arrival:  # until a look has passed it over
                        board.wakes[rank] = message.arrival
                    board.seen[rank, source] += 1


class SimulatedChannel(Channel):
    post: ClassVar[Post]

    def __init__(self, ranks: MPI.Comm, timers: Timers) -> None:
        super().__init__(ranks, timers)
        own, world = ranks.Get_group(), MPI.COMM_WORLD.Get_group()
        self._members = np.array(own.Translate_ranks(None, world))
        self._others = np.delete(self._members, ranks.rank)
        self._name: tuple[int, ...] = tuple(self._members[[0, -1]].tolist())
        self._copies = count()
        own.Free()
        world.Free()

    def copy(self) -> Self:
        copy = super().copy()
        copy._name = *self._name, next(self._copies)
        return copy

    def part(self, create: Callable[[MPI.Intracomm], MPI.Comm]) -> Self:
        core = self.post.core
        with core.waiting():
            part = super().part(create)
            core.advance_to(
                core.now() + CREATION * self.post.network.collective(part.ranks.size, 0)
            )
        return part

    def under_way(self, collective: MPI.Request, size: int = 0) -> Condition:
        core, has_ended = self.post.core, super().under_way(collective, size)
        latest = np.array([core.now(), size])
        stamp = self.ranks.Iallreduce(MPI.IN_PLACE, latest, MPI.MAX)
        post, have_all_come = self.post, self.post.bells.arrive(self._name, self._members)

        def test() -> bool:
            if not (is_over := has_ended() & stamp.Test()) and core.is_waiting and have_all_come():
                post.is_due, until = True, time.perf_counter() + SPIN
                while not (is_over := has_ended() & stamp.Test()) and time.perf_counter() < until:
                    time.sleep(NAP_A_MEMBER * len(self._members))
            if is_over:
                end = latest[0] + self.post.network.collective(len(self._members), latest[1])
                released = core.board.released
                released[self._members] = np.maximum(released[self._members], end)
                core.advance_to(end)
            return is_over

        return test

    def send(self, item: object, rank: int, tag: int = 0, is_paced: bool = False) -> Condition:
        post, data = self.post, pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        arrival = post.core.now() + post.network.message(len(data))
        post.send(Message(arrival, self._name, tag, self.ranks.rank, data), self._members[rank])
        return lambda: True

    def poll(self, tag: int, source: int = MPI.ANY_SOURCE) -> tuple[int, Any] | None:
        post, core = self.post, self.post.core
        if not _is_main():
            known = math.inf
        elif core.is_waiting:
            known = max(core.board.horizon(self._others) + LOOKAHEAD, core.now())
        else:
            known = self._let_others_catch_up()
        with post.lock:
            post.fetch()
            own = (it for it in post.inbox if (it.channel, it.tag) == (self._name, tag))
            own = (it for it in own if source in (it.source, MPI.ANY_SOURCE))
            if source == MPI.ANY_SOURCE:
                first = min(own, key=lambda it: it.arrival, default=None)
            else:
                first = next(own, None)
            if not first or first.arrival > known:
                post.wanted = min(post.wanted, first.arrival if first else math.inf)
                return None
            post.inbox.remove(first)
        began, item = time.thread_time(), pickle.loads(first.data)
        if core.is_waiting and _is_main():
            core.advance_to(max(first.arrival, core.now()) + time.thread_time() - began)
        return first.source, item

    def wait_for_all(self, tests: list[Condition]) -> None:
        self.wait_until(lambda: sum(test() for test in tests) == len(tests))

    def wait_until(
        self, look: Callable[[], Any], meanwhile: Callable[[], None] | None = None
    ) -> Any:
        post, core = self.post, self.post.core
        if not _is_main():
            return super().wait_until(look, meanwhile)

        def look_afresh() -> Any:
            post.wanted, post.is_due = math.inf, False
            post.fetch()
            return look()

        def after_a_look() -> None:
            if meanwhile:
                meanwhile()
            core.board.wakes[core.rank] = post.wanted
            core.pace_helpers()

        with core.waiting(wakes_at=(began := core.now())):
            found = super().wait_until(look_afresh, after_a_look)
            post.waits.append(Wait(began, core.now(), _caller(sys._getframe())))
        return found

    def pause(self, waited: float) -> None:
        post = self.post
        if _is_main() and post.is_quiet:
            post.bells.sleep(SLEEP_BESIDE_HELPERS if post.core.has_helpers else SLEEP)
        elif _is_main() and post.wanted < math.inf:  # for others' clocks, which ring no bell
            post.bells.sleep(min(NAP + max(self._lag(post.wanted), 0.0), SLEEP_BESIDE_HELPERS))
        else:
            super().pause(waited)

    def _let_others_catch_up(self) -> float:
        core = self.post.core
        with core.waiting(wakes_at=RUNNING):
            while (lag := self._lag(core.now())) > 0:
                self.post.fetch()
                self.post.bells.sleep(min(NAP + lag, SLEEP))
            return core.now()

    def _lag(self, moment: float) -> float:
        """The time for which some other rank must still work, to be sure to send nothing that
        would arrive before then."""
        return moment - LOOKAHEAD - self.post.core.board.horizon(self._others)


def _is_main() -> bool:
    return threading.current_thread() is threading.main_thread()


def _caller(frame: FrameType | None) -> str:
    """The innermost functions outside the code that only communicates."""
    names: list[str] = []
    while frame and len(names) < 3:
        module = frame.f_globals["__name__"]
        if module.startswith("distsp.") and not module.startswith("distsp.parallel."):
            names.append(frame.f_code.co_qualname)
        frame = frame.f_back
    return " < ".join(names)
