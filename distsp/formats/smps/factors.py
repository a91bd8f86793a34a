"""Independent random elements: what INDEP and BLOCKS sections describe."""

import math
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from distsp.arrays import Floats
from distsp.errors import warn
from distsp.formats.smps.lines import LineReader

CONTINUOUS = ("NORMAL", "UNIFORM", "LOGNORM", "LOGNORMAL")
PROBABILITY_SLACK = 0.02  # on their sum, for files that round them to two decimals
THREE_DIGITS = 1.001e-3  # what 0.333 three times lacks
PROBABILITY_ROUNDING = 1e-5  # a total closer to one than this is rescaled without a word


@dataclass
class Factor:
    """One random variable or block, independent of all others."""

    label: str
    line: int
    stage: int | None  # when it becomes known; by default, the stage of its first entry
    operation: str  # REPLACE, ADD or MULTIPLY
    distribution: str = "DISCRETE"
    parameters: tuple[float, float] = (0.0, 0.0)
    outcomes: list[dict[int, float]] = field(default_factory=list)  # values by entry, while reading
    probabilities: list[float] = field(default_factory=list)
    entries: list[int] = field(default_factory=list)
    _values: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # NaN where one is omitted

    def finish(self) -> None:
        """Turn the outcomes into a table, which takes a tenth of the memory."""
        self.entries = list(dict.fromkeys(chain.from_iterable(self.outcomes)))
        at = {entry: position for position, entry in enumerate(self.entries)}
        self._values = np.full((len(self.outcomes), len(at)), np.nan)
        for row, outcome in zip(self._values, self.outcomes, strict=True):
            row[[at[entry] for entry in outcome]] = list(outcome.values())
        self.outcomes = []

    def table(self, unchanged: Floats) -> Floats:
        """Outcomes × entries. An outcome takes what it omits from the first, else `unchanged`."""
        first = np.where(np.isnan(self._values[0]), unchanged, self._values[0])
        return np.where(np.isnan(self._values), first, self._values)

    def draw(self, table: Floats, random: np.random.Generator, count: int) -> Floats:
        if self.distribution == "DISCRETE":
            return table[random.choice(len(table), count, p=self.probabilities)]
        first, second = self.parameters
        if self.distribution == "UNIFORM":
            values = random.uniform(first, second, count)
        else:
            values = random.normal(first, np.sqrt(second), count)
        if self.distribution.startswith("LOGNORM"):
            values = np.exp(values)
        return np.repeat(values[:, None], table.shape[1], axis=1)


def read_probability(text: str, source: LineReader) -> float:
    value = source.number(text)
    if not 0 <= value <= 1 + PROBABILITY_SLACK:
        raise source.error(f"the probability {text} is not between 0 and 1")
    return value


def is_complete(probabilities: list[float]) -> bool:
    """Whether they lack no more than rounding explains, which is less than any one outcome."""
    least = min((probability for probability in probabilities if probability), default=0.0)
    return 1 - math.fsum(probabilities) <= min(least / 2, THREE_DIGITS)


def rescaled(probabilities: list[float], label: str, line: int, source: LineReader) -> list[float]:
    total = sum(probabilities)
    message = f"the probabilities of {label} sum to {total:.7g}"
    if abs(total - 1) > PROBABILITY_SLACK + 1e-12:
        raise source.error(f"{message}, which is not within 2% of one", line)
    if abs(total - 1) > PROBABILITY_ROUNDING:
        warn(f"{source.path}, line {line}: {message}; they are rescaled to sum to one")
    return [probability / total for probability in probabilities]
