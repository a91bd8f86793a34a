"""Work stealing: ranks that have finished a round take work from those that have not.

A busy rank, the victim, works in small portions, and between them hands some of the rest to each
thief that has asked. A thief asks a few victims in turn, and stays with each until it is refused.
"""

import pickle
import random
from collections.abc import Callable
from typing import Any

from distsp.parallel.channel import Channel, Condition
from distsp.timing import Timers

ASK, WORK, RESULT = range(3)


class WorkStealing:
    def __init__(self, channel: Channel, timers: Timers) -> None:
        self._channel, self._timers = channel, timers
        rank, size = channel.ranks.rank, channel.ranks.size
        # One for each doubling of the ranks, so that a round's messages grow like a reduction's.
        steps = random.Random(rank).sample(range(1, size), (size - 1).bit_length())
        self._victims = [(rank + step) % size for step in steps]
        self._sending: list[Condition] = []

    def thief(self) -> int | None:
        """A rank that is asking for work, if any. It must be handed some."""
        asked = self._channel.poll(ASK)
        return asked and asked[0]

    def hand_over(self, thief: int, work: Any) -> None:
        self._channel.wait_until(self._send(work, thief, WORK))

    def collect(self, thief: int) -> Any:
        """The result of the oldest work that this thief has not yet returned."""
        return self._received(thief, RESULT)

    def steal_work(self, do: Callable[[Any], Any]) -> None:
        """Do other ranks' work, until all have run out of it. Collective. A rank enters the
        barrier with all its questions answered, so none is left after it."""
        channel = self._channel
        for victim in self._victims:
            while True:
                self._send(None, victim, ASK)
                if (work := self._received(victim, WORK)) is None:
                    break
                self._send(do(work), victim, RESULT)
        channel.wait_until(channel.under_way(channel.ranks.Ibarrier()), self._refuse)
        channel.wait_for_all(self._sending)
        self._sending = []

    def close(self) -> None:
        self._channel.ranks.Free()

    def _received(self, source: int, tag: int) -> Any:
        data = self._channel.receive(source, tag, self._refuse)
        return data and pickle.loads(data)

    def _send(self, item: Any, rank: int, tag: int) -> Condition:
        if data := None if item is None else pickle.dumps(item, pickle.HIGHEST_PROTOCOL):
            self._timers.note_moved(len(data))
        else:
            self._timers.note_sent(0)
        self._sending.append(self._channel.send(data, rank, tag))
        return self._sending[-1]

    def _refuse(self) -> None:
        while (thief := self.thief()) is not None:
            self._send(None, thief, WORK)
