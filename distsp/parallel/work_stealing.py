"""Work stealing: ranks that have finished a round take work from those that have not.

A busy rank, the victim, works in small portions, and between them hands some of the rest to each
thief that has asked. A thief asks a few victims in turn, and stays with each until it is refused.
"""

import random
from collections.abc import Callable
from typing import Any

import numpy as np

from distsp.arrays import Floats, Ints

PORTIONS = 12  # of what is left: a thief waits for one at most, and each has a fixed cost
STEALS = 4  # of what is left, so that several thieves get some


def longest_first(seconds: Floats) -> Ints:
    return np.argsort(-seconds, kind="stable")


def portion_size(left: int) -> int:
    return max(1, left // PORTIONS)


def stolen_size(left: int) -> int:
    """The victim keeps its last item, which it can start sooner than a thief could."""
    return max(1, left // STEALS) if left > 1 else 0


def victims_of(rank: int, size: int) -> list[int]:
    """One for each doubling of the ranks, so that a round's messages grow like a reduction's."""
    steps = random.Random(rank).sample(range(1, size), (size - 1).bit_length())
    return [(rank + step) % size for step in steps]


class WorkStealing:
    """The form for one process, where nobody asks. All ranks call only `steal_work` together."""

    def thief(self) -> int | None:
        """A rank that is asking for work, if any. It must be handed some."""
        return None

    def hand_over(self, thief: int, work: Any) -> None:
        raise NotImplementedError

    def collect(self, thief: int) -> Any:
        """The result of the oldest work that this thief has not yet returned."""
        raise NotImplementedError

    def steal_work(self, do: Callable[[Any], Any]) -> None:
        """Do other ranks' work, until all have run out of it."""

    def close(self) -> None:
        """Free the communicator."""
