"""Work stealing on MPI, through a channel of its own."""

import pickle
from collections.abc import Callable
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

from distsp.parallel.work_stealing import WorkStealing, victims_of
from distsp.timing import Timers

ASK, WORK, RESULT = range(3)


class MpiWorkStealing(WorkStealing):
    def __init__(
        self, ranks: MPI.Intracomm, wait: Callable[[Callable[[], bool]], None], timers: Timers
    ) -> None:
        self._ranks, self._wait_until, self._timers = pkl5.Intracomm(ranks), wait, timers
        self._victims = victims_of(ranks.rank, ranks.size)

    def thief(self) -> int | None:
        # A first probe may only make MPI fetch the message, so that the second finds it.
        if not any(self._ranks.Iprobe(tag=ASK) for _ in range(2)):
            return None
        self._ranks.recv(tag=ASK, status=(status := MPI.Status()))
        return status.source

    def hand_over(self, thief: int, work: Any) -> None:
        self._ranks.send(self._counted(work), thief, WORK)

    def collect(self, thief: int) -> Any:
        return self._received(thief, RESULT)

    def steal_work(self, do: Callable[[Any], Any]) -> None:
        """A rank enters the barrier with all its questions answered, so none is left after it."""
        ranks, sending = self._ranks, []
        for victim in self._victims:
            while True:
                sending.append(ranks.isend(self._counted(None), victim, ASK))
                if (work := self._received(victim, WORK)) is None:
                    break
                sending.append(ranks.isend(self._counted(do(work)), victim, RESULT))
        self._refuse_until(ranks.Ibarrier().Test)
        pkl5.Request.waitall(sending)

    def close(self) -> None:
        self._ranks.Free()

    def _received(self, source: int, tag: int) -> Any:
        self._refuse_until(lambda: self._ranks.Iprobe(source, tag))
        data = self._ranks.recv(source=source, tag=tag)
        return data and pickle.loads(data)

    def _counted(self, item: Any) -> bytes | None:
        if item is None:
            self._timers.note_sent(0)
            return None
        self._timers.note_moved(len(data := pickle.dumps(item, pickle.HIGHEST_PROTOCOL)))
        return data

    def _refuse_until(self, is_over: Callable[[], bool]) -> None:
        def poll() -> bool:
            while (thief := self.thief()) is not None:
                self.hand_over(thief, None)
            return is_over()

        self._wait_until(poll)
