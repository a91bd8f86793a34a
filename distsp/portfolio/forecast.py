"""Which entrant to back, from what each has done with its time so far.

An entrant's gap is that between the best policy and its own bound. Gaps tend to fall as a power of
the time, so the last half of its time gives its course. Of one that shows no gap, all that is known
is that it needs more time than it has had.
"""

import math
from bisect import bisect
from dataclasses import dataclass, field
from typing import NamedTuple

HORIZON = 2.0  # times the run so far: how far ahead the entrants are compared
# An entrant is expected to finish in so many times the time that it has had: the first guess and
# each later one until they show a gap, and any after that. One that is expected within the horizon
# earns a turn, so these set the shares of those that are behind.
FIRST_PATIENCE, RIVAL_PATIENCE, SHOWN_PATIENCE = 2.0, 6.0, 15.0
STALLED = 0.7  # of the gap: what the leader would leave at the horizon
IN_PROGRESS = 2.5  # times the patience, while it would leave less
STEADY = 0.99  # of one quarter's rise: the most that the next is expected to bring
TRIAL = 1.5  # times its time to a first policy: until then, the first guess has no course to judge


class Mark(NamedTuple):
    seconds: float
    bound: float
    gained: float  # by its policies so far


class Course(NamedTuple):
    """The lesser is the better."""

    seconds: float  # to finish; infinite if that is beyond the horizon
    gap: float  # at the horizon


@dataclass(eq=False)
class Record:
    """What an entrant has done with its time. It is equal on all ranks."""

    patience: float
    least_seconds: float  # in which it could show anything
    seconds: float = 0.0
    marks: list[Mark] = field(default_factory=list)
    policy_seconds: float = 0.0  # after which it found the run's first policy, if it did
    improved_seconds: float = 0.0  # after which it last bettered a policy by an allowed gap
    trial_seconds: float = 0.0  # until which its course says nothing

    def extend_trial(self) -> None:
        """It is about to go on in another way."""
        self.trial_seconds = self.seconds + 2 * self.least_seconds

    def add(self, seconds: float, bound: float, gain: float, allowed: float = math.inf) -> None:
        """Note that much more time. The `gain` is what the entrant's policies have saved
        meanwhile."""
        self.seconds += seconds
        self.improved_seconds = self.seconds if allowed < gain < math.inf else self.improved_seconds
        self.policy_seconds = self.seconds if gain == math.inf else self.policy_seconds
        gain = gain if gain < math.inf else 0.0  # a first policy has no size
        last = self.marks[-1] if self.marks else Mark(0.0, -math.inf, 0.0)
        mark = Mark(self.seconds, max(bound, last.bound), last.gained + gain)
        if mark[1:] != last[1:] and mark.bound > -math.inf:
            self.marks.append(mark)

    @property
    def is_too_young(self) -> bool:
        """The first guess is not judged before it has had the time to show anything."""
        return self.patience == FIRST_PATIENCE and self.seconds < self.least_seconds

    @property
    def is_on_trial(self) -> bool:
        """A policy that follows the first bound is often poor, and must not cost the turn that
        having none would keep."""
        is_late = bool(self.marks) and self.marks[0].seconds < self.policy_seconds
        is_fresh = self.seconds < TRIAL * self.policy_seconds
        is_new = self.seconds < self.trial_seconds
        return is_new or (self.patience == FIRST_PATIENCE and is_late and is_fresh)

    def gap(self, objective: float) -> float:
        return objective - self.marks[-1].bound if self.marks else math.inf

    def course(self, objective: float, allowed: float, horizon: float) -> Course:
        if (gap := self.gap(objective)) == math.inf:
            return Course(math.inf, math.inf)
        if gap <= allowed:
            return Course(0.0, gap)
        then = self._mark_at(self.seconds / 2)
        before = objective + self.marks[-1].gained - then.gained - then.bound
        # A young record tells of less than a doubling of the time, which must not flatter it.
        power = math.log2(before / gap)
        ahead = gap * (1 + horizon / self.seconds) ** -power
        if ahead > allowed:
            return Course(math.inf, ahead)
        return Course(self.seconds * ((gap / allowed) ** (1 / power) - 1), allowed)

    def steady_finish(self, objective: float, allowed: float) -> float:
        """The seconds to finish, if its bound keeps rising as in the last two quarters of its time,
        and slowing as it has. A tree search often ends so, sooner than a power of the time."""
        first, second, last = (self._mark_at(it * self.seconds).bound for it in (0.5, 0.75, 1.0))
        if not first < second < last:
            return math.inf
        rise, kept = last - second, min((last - second) / (second - first), STEADY)
        left = 1 - (objective - allowed - last) * (1 - kept) / (rise * kept)
        return math.log(left, kept) * self.seconds / 4 if left > 0 else math.inf

    def _mark_at(self, seconds: float) -> Mark:
        return self.marks[max(bisect(self.marks, seconds, key=lambda it: it.seconds) - 1, 0)]

    def expected_finish(self, objective: float, is_stall: bool = True) -> float:
        """The seconds in which it is expected to finish. Unless there `is_stall`, the leader is
        making good progress."""
        patience = self.patience if self.gap(objective) == math.inf else SHOWN_PATIENCE
        if patience != FIRST_PATIENCE:
            patience *= 1.0 if is_stall else IN_PROGRESS
        elif self.seconds < 2 * self.improved_seconds:  # a bound often comes only at the end
            patience /= IN_PROGRESS
        return patience * max(self.seconds, self.least_seconds)


class Pick(NamedTuple):
    turn: Record  # that gets the next turn
    leader: Record | None  # with the best course, if any has shown a gap
    is_stall: bool


def pick(
    records: list[Record], objective: float, allowed: float, horizon: float, paused: float = 0.0
) -> Pick:
    """The seconds for which all have been `paused` bring only first turns nearer, and only beside a
    leader that has stalled."""
    allowed = max(allowed, math.ulp(objective) if objective < math.inf else 0.0)
    courses = {it: it.course(objective, allowed, horizon) for it in records}
    leader = min(records, key=courses.__getitem__)
    if (course := courses[leader]).gap == math.inf:
        return Pick(min(records, key=lambda it: it.expected_finish(objective)), None, False)
    if leader.is_on_trial:
        return Pick(leader, leader, False)
    is_stall = course.seconds == math.inf and course.gap > STALLED * leader.gap(objective)
    finishes = {}
    for it in (it for it in records if it is not leader):
        is_level = is_stall and STALLED * it.gap(objective) < leader.gap(objective)
        expected_finish = it.expected_finish(objective, is_stall) / (2 if is_level else 1)
        if is_stall and not it.seconds and leader.seconds > 2 * leader.least_seconds:
            expected_finish -= HORIZON * paused
        # So none gets over half of the time.
        finishes[it] = max(expected_finish, 2 * HORIZON * it.seconds)
        if is_stall and it.seconds < it.trial_seconds:
            finishes[it] = 0.0
    rival = min(finishes, key=finishes.__getitem__, default=leader)
    soonest = min(course.seconds, leader.steady_finish(objective, allowed), horizon)
    is_due = rival is not leader and finishes[rival] <= soonest
    return Pick(rival if is_due else leader, leader, is_stall)
