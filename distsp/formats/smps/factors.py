"""Independent random elements: what INDEP and BLOCKS sections describe."""

import math
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from distsp.arrays import Floats
from distsp.errors import warn
from distsp.formats.smps.lines import LineReader
from distsp.parallel.tables import Table
from distsp.tolerances import PROBABILITY_ROUNDING, PROBABILITY_SLACK

CONTINUOUS = ("NORMAL", "UNIFORM", "LOGNORM", "LOGNORMAL")
NEUTRAL = {"ADD": 0.0, "MULTIPLY": 1.0}
SKIPPED_AT_ONCE = 2**16
THREE_DIGITS = 1.001e-3  # what 0.333 three times lacks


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
    values: Table = field(default_factory=lambda: np.zeros((0, 0)))  # outcomes × entries

    def finish(self, core_values: Floats) -> None:
        """Turn the outcomes into a table, which takes a tenth of the memory. An outcome takes what
        it omits from the first, and that leaves an entry as it is."""
        self.entries = list(dict.fromkeys(chain.from_iterable(self.outcomes)))
        at = {entry: position for position, entry in enumerate(self.entries)}
        values = np.empty((len(self.outcomes), len(at)))
        values[0] = NEUTRAL.get(self.operation, core_values[self.entries])
        for row, outcome in zip(values, self.outcomes, strict=True):
            row[:] = values[0]
            row[[at[entry] for entry in outcome]] = list(outcome.values())
        self.values, self.outcomes = values, []

    def draw(self, random: "np.random.Generator", count: int, share: range) -> Floats:
        """Some of that many outcomes. The stream goes on as if all had been drawn."""
        self._skip(random, share.start)
        first, second = self.parameters
        if self.distribution == "DISCRETE":
            values = self.values[random.choice(len(self.values), len(share), p=self.probabilities)]
        elif self.distribution == "UNIFORM":
            values = random.uniform(first, second, (len(share), 1))
        else:
            values = random.normal(first, np.sqrt(second), (len(share), 1))
        self._skip(random, count - share.stop)
        values = np.exp(values) if self.distribution.startswith("LOGNORM") else values
        return np.broadcast_to(values, (len(share), len(self.entries)))

    def _skip(self, random: "np.random.Generator", count: int) -> None:
        """A normal draw takes a varying part of the stream, so it cannot be jumped over."""
        if self.distribution in ("DISCRETE", "UNIFORM"):
            random.bit_generator.advance(count)  # type: ignore[attr-defined]
            return
        for start in range(0, count, SKIPPED_AT_ONCE):
            random.standard_normal(min(SKIPPED_AT_ONCE, count - start))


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
