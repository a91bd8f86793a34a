"""The collectives that distsp uses, and their trivial form on one process."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from distsp import interrupts
from distsp.arrays import Floats
from distsp.errors import OutOfTime
from distsp.parallel.work_stealing import WorkStealing
from distsp.timing import Timers

STAGES_A_LOOK = 32  # at the clock, which takes a collective

Operation = Literal["sum", "max", "min"]
Group = tuple[int, int]  # the first and last of consecutive ranks
Item = TypeVar("Item")
Answer = TypeVar("Answer")


class Communicator:
    """One process. Unless a method says otherwise, all ranks call it together."""

    rank = 0
    size = 1
    stealing = WorkStealing()

    def __init__(self, timers: Timers) -> None:
        self.timers = timers
        self.lasting = ExitStack()  # of teams, which are freed with this communicator

    @property
    def is_first(self) -> bool:
        return self.rank == 0

    def reduce(self, values: ArrayLike, operation: Operation = "sum") -> Floats:
        """Combine equal-shaped arrays; every rank gets the result."""
        self.reduce_in_place(result := np.array(values, float, order="C"), operation)
        return result

    def reduce_in_place(self, contiguous: Floats, operation: Operation) -> None:
        self.reduce_in_groups({(0, self.size - 1): contiguous.reshape(-1)}, operation)

    def largest(self, values: Floats) -> float:
        """The largest absolute value on any rank."""
        return float(self.reduce(np.abs(values).max(initial=0.0), "max"))

    def any(self, flag: object) -> bool:
        return bool(self.reduce(bool(flag), "max"))

    def form_groups(self, groups: Iterable[Group]) -> None:
        """Every rank names the groups that it belongs to."""

    def reduce_in_groups(self, buffers: Mapping[Group, Floats], operation: Operation) -> None:
        """Combine each buffer in place within its group, all groups at once."""

    def broadcast(self, item: Item, root: int = 0) -> Item:
        """Give every rank the root's item. This is for small, rare messages only."""
        return item

    def gather(self, item: Item) -> list[Item]:
        """Every rank gets every rank's item. For setting up, not for the loop."""
        return [item]

    def exchange(self, sent: Mapping[int, Item], source: int | None) -> Item | None:
        """Send items to other ranks, and receive one from the `source` if there is one."""
        return None

    def share_of(self, count: int) -> range:
        """This rank's consecutive items, of that many."""
        return range(*(-(-count * rank // self.size) for rank in (self.rank, self.rank + 1)))

    @contextmanager
    def team(self, number: int) -> Iterator["Communicator"]:
        """The ranks that give the same number, on their own."""
        yield self

    def close(self) -> None:
        """Free the MPI communicators."""

    def redistribute(self, rows: Floats, old: range, new: range) -> Floats:
        """The ranks hold the `old` rows of one array, in rank order. Gives this one's `new`."""
        return rows

    def funnel(self, items: Iterable[Item], consume: Callable[[Item], None]) -> None:
        """The first rank consumes every rank's items in rank order, holding one at a time."""
        for item in items:
            consume(item)

    def serve(self, request: Item, answer: Callable[[Item], Answer]) -> Answer:
        """The first rank answers every rank's request, holding one other answer at a time."""
        return answer(request)

    @contextmanager
    def agreeing_on_errors(self, reads_files: bool = True) -> Iterator[None]:
        """Run work with no collectives. If it fails or is late on any rank, it is so on all."""
        yield

    @contextmanager
    def within_time(self, reads_files: bool = False) -> Iterator[None]:
        """The same, for work that is dropped as soon as time is up."""
        with self.agreeing_on_errors(reads_files), interrupts.cutting_short(self.timers.deadline):
            yield

    def require_time(self) -> None:
        if self.any(interrupts.is_time_up(self.timers.deadline)):
            raise OutOfTime

    def paced(self, stages: Iterable[Item]) -> Iterator[Item]:
        """A loop over the stages that ends with OutOfTime on all ranks once time is up."""
        for count, stage in enumerate(stages, 1):
            if count % STAGES_A_LOOK == 0:
                self.require_time()
            yield stage

    def fail(self, message: str, exit_code: int) -> None:
        """Report this rank's failure. It returns only if every rank has failed, and can leave in
        good order. Otherwise one of them prints its message and ends all ranks."""
