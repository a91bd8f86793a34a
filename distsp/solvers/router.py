"""Choosing between a kernel and a library by what each has cost on batches of one kind.

The *leader* solves every batch. Now and then a rival rehearses the first members of a few batches
in a row, and its answers are thrown away. So the clock changes a run's course only if a rival wins.
Ranks wait for each other's trials, so they begin them only at certain batches, where they coincide.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from distsp import clock, interrupts

Way = TypeVar("Way")

TRIAL_SHARE = 0.03  # of the leader's time, which trials may take
FIRST_PRICE = 0.01  # seconds: about what it takes to set up a library and solve a little
MOST_MEMBERS = 16  # of a batch that a rival rehearses
TIMED_BATCHES = 3  # after one in which the rival only gets its warm starts
FEW_BATCHES = 128  # among which trials coincide anyway, and a delay would be dear
MARGIN = 1.25  # times as quick as the leader, so that noise alone changes nothing


@dataclass
class _Trial:
    owner: object  # whose batches it follows, since the rival's warm starts are for those
    batches: int = 0
    seconds: float = 0.0  # in all
    rival: float = 0.0  # the timed part, and what the same members cost the leader
    leader: float = 0.0


class Router(Generic[Way]):
    """Several owners of like batches may share one. The first of the ways leads at the start."""

    def __init__(self, ways: Sequence[Way]) -> None:
        self.leader, *self._rivals = ways
        self._credit, self._price, self._batches = 0.0, FIRST_PRICE, 0
        self._trial: _Trial | None = None

    def record(
        self, owner: object, count: int, seconds: float, rehearse: Callable[[Way, int], bool]
    ) -> None:
        """Note the leader's time for a batch, and try a rival on it if that is due. `rehearse`
        solves that many members in a given way, and tells whether all have an answer."""
        self._credit, self._batches = self._credit + TRIAL_SHARE * seconds, self._batches + 1
        is_due = self._credit >= self._price and _is_round(self._batches)
        if is_due and not (self._trial and self._trial.owner is owner):
            self._price *= 2 if self._trial else 1  # whose owner has not come back in that time
            self._trial = _Trial(owner)
        if not (trial := self._trial) or trial.owner is not owner or not count:
            return
        members, began = min(count, MOST_MEMBERS), clock.thread_busy()
        end = began + TIMED_BATCHES * self._price + seconds
        with interrupts.cancelled_when(lambda: clock.thread_busy() > end):
            is_answered = rehearse(self._rivals[0], members)
        spent = clock.thread_busy() - began
        if trial.batches:
            trial.rival += spent
            trial.leader += seconds * members / count
        trial.batches, trial.seconds, self._credit = trial.batches + 1, trial.seconds + spent, 0.0
        if not is_answered or trial.rival > trial.leader:
            self._conclude(trial, has_won=False)
        elif trial.batches > TIMED_BATCHES or MARGIN**4 * trial.rival < trial.leader:
            self._conclude(trial, has_won=MARGIN * trial.rival < trial.leader)

    def _conclude(self, trial: _Trial, has_won: bool) -> None:
        """Trials become ever rarer, but never end, since batches change as cuts are added."""
        rival = self._rivals.pop(0)
        self._rivals.append(self.leader if has_won else rival)
        self.leader = rival if has_won else self.leader
        self._price, self._trial = max(2 * self._price, trial.seconds), None


def _is_round(number: int) -> bool:
    """Whether it is small, or else one of 128, 192, 256, 384 and so on."""
    return number <= FEW_BATCHES or number // (number & -number) <= 3
