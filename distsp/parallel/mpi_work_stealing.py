"""Work stealing on MPI, through a channel of its own."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

from distsp.parallel.work_stealing import WorkStealing, victims_of

ASK, WORK, RESULT = range(3)


class MpiWorkStealing(WorkStealing):
    def __init__(self, ranks: MPI.Intracomm, wait: Callable[[Callable[[], bool]], None]) -> None:
        self._ranks, self._wait_until = pkl5.Intracomm(ranks), wait
        self._victims = victims_of(ranks.rank, ranks.size)

    def thief(self) -> int | None:
        # A first probe may only make MPI fetch the message, so that the second finds it.
        if not any(self._ranks.Iprobe(tag=ASK) for _ in range(2)):
            return None
        return int(self._ranks.recv(tag=ASK))

    def hand_over(self, thief: int, work: Any) -> None:
        self._ranks.send(work, thief, WORK)

    def collect(self, thief: int) -> Any:
        return self._received(thief, RESULT)

    def steal_work(self, do: Callable[[Any], Any]) -> None:
        """A rank enters the barrier with all its questions answered, so none is left after it."""
        ranks, sending = self._ranks, []
        for victim in self._victims:
            while True:
                sending.append(ranks.isend(ranks.rank, victim, ASK))
                if (work := self._received(victim, WORK)) is None:
                    break
                sending.append(ranks.isend(do(work), victim, RESULT))
        self._refuse_until(ranks.Ibarrier().Test)
        pkl5.Request.waitall(sending)

    def close(self) -> None:
        self._ranks.Free()

    def _received(self, source: int, tag: int) -> Any:
        self._refuse_until(lambda: self._ranks.Iprobe(source, tag))
        return self._ranks.recv(source=source, tag=tag)

    def _refuse_until(self, is_over: Callable[[], bool]) -> None:
        def poll() -> bool:
            while (thief := self.thief()) is not None:
                self.hand_over(thief, None)
            return is_over()

        self._wait_until(poll)
