"""Sharing time by what it has gained, after Hendel, Adaptive large neighborhood search for mixed
integer programming."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

Choice = TypeVar("Choice", bound=Hashable)

EXPLORATION = 0.1  # of the mean rate, which every choice has on top of its own
# Gains are relative. The first ones are far larger than later ones, and must soon be forgotten.
LARGEST_GAIN, PRIOR_GAIN, FORGETTING = 0.02, 1e-5, 3
PRIOR_SECONDS = 0.02
GREED = 2  # the power of its rate that a share follows


@dataclass
class Reward:
    """What something has gained of late, by the measure of the time that it has had itself."""

    gain: float = 0.0
    seconds: float = 0.0
    all_seconds: float = PRIOR_SECONDS

    def add(self, gain: float, seconds: float) -> None:
        kept = (self.all_seconds / (self.all_seconds + seconds)) ** FORGETTING
        self.gain, self.seconds = kept * self.gain + gain, kept * self.seconds + seconds
        self.all_seconds += seconds


class Bandit(Generic[Choice]):
    """Each choice gets a share of the time that follows its rate of gain. One that has had little
    time is taken to be nearly as good as the best."""

    def __init__(self, doubts: bool = False, phase: Callable[[], float] = lambda: 1.0) -> None:
        """One that `doubts` has no such hope of a choice whose turns are long. A choice must earn
        the share `phase` of a turn before it takes it."""
        self._doubts, self._phases = doubts, defaultdict[Choice, float](phase)
        self._rewards = defaultdict[Choice, Reward](Reward)
        self._used, self._seconds = defaultdict[Choice, float](float), PRIOR_SECONDS

    def choose(self, choices: Mapping[Choice, float]) -> Choice:
        """Each has the seconds that its next turn is likely to take. The one is chosen that this
        would leave furthest behind its share, or else the first of several."""
        rewards = [self._rewards[it] for it in choices]
        best = max((it.gain + PRIOR_GAIN) / (it.seconds + PRIOR_SECONDS) for it in rewards)
        rates = [
            (it.gain + best * PRIOR_SECONDS)
            / (max(it.seconds, turn * self._doubts) + PRIOR_SECONDS)
            for it, turn in zip(rewards, choices.values(), strict=True)
        ]
        rates = [(it / best) ** GREED for it in rates]
        even = EXPLORATION * sum(rates) / len(rates)
        shares = {it: rate + even for it, rate in zip(choices, rates, strict=True)}
        used, phases = self._used, self._phases
        return min(choices, key=lambda it: (used[it] + phases[it] * choices[it]) / shares[it])

    def learn(self, choice: Choice, gain: float, seconds: float) -> None:
        """Note what a choice has gained elsewhere."""
        self._rewards[choice].add(min(gain, LARGEST_GAIN), seconds)

    def record(self, choice: Choice, gain: float, seconds: float) -> None:
        self.learn(choice, gain, seconds)
        kept = self._seconds / (self._seconds + seconds)
        for other in self._used:
            self._used[other] *= kept
        self._used[choice] += seconds
        self._seconds += seconds
