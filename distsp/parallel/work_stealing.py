"""Ranks that have finished a round take work from those that have not.

A busy rank works in small portions, and between them lends some of the rest to each rank that has
asked. An idle rank asks a few others in turn, and stays with each until it is refused.
"""

import random
from collections.abc import Callable
from typing import Any

MOST_ASKED = 24  # ranks, by each idle one
PORTIONS, LOANS = 12, 4  # of what is left


def portion_size(left: int) -> int:
    return max(1, left // PORTIONS)


def stolen_size(left: int) -> int:
    """The lender keeps one, which it can start sooner."""
    return max(1, left // LOANS) if left > 1 else 0


def victims_of(rank: int, size: int) -> list[int]:
    steps = random.Random(rank).sample(range(1, size), min(size - 1, MOST_ASKED))
    return [(rank + step) % size for step in steps]


class WorkStealing:
    """On one process, where nobody asks. Only `help_out` is called by all ranks together."""

    def thief(self) -> int | None:
        """A rank that waits for work. It must be lent some."""
        return None

    def lend(self, thief: int, work: Any) -> None:
        raise NotImplementedError

    def collect(self, thief: int) -> Any:
        """The result of the oldest open loan to that rank."""
        raise NotImplementedError

    def steal_work(self, do: Callable[[Any], Any]) -> None:
        """Returns once all ranks have run out of work."""

    def close(self) -> None:
        """Give back what MPI has lent."""
