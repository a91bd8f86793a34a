"""Lending on MPI, through a channel of its own."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

from distsp.parallel.work_stealing import WorkStealing, victims_of

ASK, LOAN, RESULT = range(3)


class MpiWorkStealing(WorkStealing):
    def __init__(self, ranks: MPI.Intracomm, wait: Callable[[Callable[[], bool]], None]) -> None:
        self._ranks, self._wait_until = pkl5.Intracomm(ranks), wait
        self._lenders = victims_of(ranks.rank, ranks.size)

    def thief(self) -> int | None:
        # A first probe may only make MPI fetch the message, so that the second finds it.
        if not any(self._ranks.Iprobe(tag=ASK) for _ in range(2)):
            return None
        return int(self._ranks.recv(tag=ASK))

    def lend(self, thief: int, work: Any) -> None:
        self._ranks.send(work, thief, LOAN)

    def collect(self, thief: int) -> Any:
        return self._received(thief, RESULT)

    def steal_work(self, do: Callable[[Any], Any]) -> None:
        """A rank enters the barrier with all its questions answered, so none is left after it."""
        ranks, sending = self._ranks, []
        for lender in self._lenders:
            while True:
                sending.append(ranks.isend(ranks.rank, lender, ASK))
                if (work := self._received(lender, LOAN)) is None:
                    break
                sending.append(ranks.isend(do(work), lender, RESULT))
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
                self.lend(thief, None)
            return is_over()

        self._wait_until(poll)
