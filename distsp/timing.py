"""Where one rank's time goes."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

# Consecutive phases of a run, then two activities that happen inside those phases.
PHASES = ("read", "setup", "start", "step", "bound", "incumbent")
ACTIVITIES = ("solver", "communication")
COUNTS = ("solves", "retries", "full_milps", "rebalancings")


class Timers:
    def __init__(self) -> None:
        self.started = perf_counter()
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.counts: defaultdict[str, int] = defaultdict(int)

    @property
    def elapsed(self) -> float:
        return perf_counter() - self.started

    @contextmanager
    def measure(self, name: str) -> Iterator[None]:
        began = perf_counter()
        try:
            yield
        finally:
            self.seconds[name] += perf_counter() - began
