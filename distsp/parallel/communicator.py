"""The collectives that distsp uses, and their trivial form on one process."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from distsp import interrupts
from distsp.arrays import Bools, Floats
from distsp.errors import OutOfTime
from distsp.parallel.tables import Table, answer_requests
from distsp.timing import Timers

STAGES_A_LOOK = 32  # at the clock, which takes a collective

Operation = Literal["sum", "max", "min"]
Group = tuple[int, int]  # the first and last of consecutive ranks
Item = TypeVar("Item")


class Communicator:
    """One process. Unless a method says otherwise, all ranks call it together."""

    rank = 0
    size = 1
    run_size = 1  # the ranks of all teams, which sooner or later wait for any of these
    stealing: Any = None  # the `WorkStealing` of several ranks
    has_closed_tables = False  # so a problem that was compiled with it may lack its data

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

    def leads(self, values: Floats) -> Bools:
        """Where this rank has the largest value. Of ranks that tie, only the last does."""
        ranks = np.where(values == self.reduce(values, "max"), self.rank, -1)
        leads: Bools = self.reduce(ranks, "max") == self.rank
        return leads

    def preceding(self, values: ArrayLike, operation: Operation = "sum") -> Any:
        """Combine the earlier ranks' arrays, whole numbers as such. The first rank gets zeros."""
        return np.zeros_like(values)

    def stacked(self, blocks: Sequence[Floats]) -> list[Floats]:
        """For each block, all ranks' rows in rank order. Its cost follows their total alone."""
        heights, widths = np.array([block.shape for block in blocks], np.int64).T
        firsts, totals = self.preceding(heights), self.reduce(heights).astype(np.int64)
        every = np.zeros(totals @ widths)
        parts = np.split(every, np.cumsum(totals * widths)[:-1])
        stacks = [part.reshape(n, m) for part, n, m in zip(parts, totals, widths, strict=True)]
        for stack, first, block in zip(stacks, firsts, blocks, strict=True):
            stack[first : first + len(block)] = block
        self.reduce_in_place(every, "sum")
        return stacks

    def form_groups(self, groups: Iterable[Group]) -> None:
        """Every rank names the groups that it belongs to."""

    def release_groups(self, groups: Iterable[Group]) -> None:
        """Undo one such call, since a library has only about 2,000 communicators."""

    def reduce_in_groups(self, buffers: Mapping[Group, Floats], operation: Operation) -> None:
        """Combine each buffer in place within its group, all groups at once."""
        answer_requests()  # a team of one rank never waits

    def broadcast(self, item: Item, root: int = 0) -> Item:
        """Give every rank the root's item."""
        return item

    def gather(self, item: Item) -> list[Item]:
        """Every rank gets every rank's item, so their total size must not grow with the ranks."""
        return [item]

    def collect(self, item: Item) -> list[Item]:
        """The first rank gets every rank's item, and the others get none."""
        return [item]

    def deal(self, items: Iterable[Item]) -> Item:
        """The first rank makes an item for each rank in turn, and holds one other at a time. If
        that fails, it does so on all ranks."""
        return next(iter(items))

    def table(self, own: Floats) -> Table:
        """One table of all ranks' rows in rank order. Each may then read any row on its own."""
        return own

    def release_table(self, table: Table) -> None:
        """Free a table that no rank will read again."""

    def close_tables(self) -> None:
        """Free them all. No rank may leave before, since another could yet ask it for rows."""

    def exchange(self, sent: Mapping[int, Item], sources: Sequence[int]) -> list[Item]:
        """Send items to some ranks, and receive one from each of the `sources`."""
        return [sent[0] for _ in sources]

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

    @contextmanager
    def agreeing_on_errors(self, reads_files: bool = True) -> Iterator[None]:
        """Run work with no collectives. If it fails or is late on any rank, it is so on all."""
        yield

    @contextmanager
    def within_time(self, reads_files: bool = False) -> Iterator[None]:
        """A block whose errors all ranks raise, and whose work is dropped as soon as time is up."""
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
