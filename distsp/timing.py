"""Where one rank's time and memory go."""

import math
import os
import resource
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from distsp import clock
from distsp.errors import InputError

# Consecutive phases of a run, then activities that happen inside those phases.
PHASES = ("read", "setup", "start", "step", "bound", "incumbent", "save")
ACTIVITIES = ("solver", "communication", "solve_communication")
LONG_COUNT = 0.5  # seconds
COUNTS = (
    "solves",
    "retries",
    "full_milps",
    "rebalancings",
    "messages",
    "bytes_sent",
    "bytes_moved",
)


@dataclass
class Credit:
    """What a heuristic has taken on one rank, and what it has given."""

    seconds: float = 0.0
    gain: float = 0.0  # by which it has lowered the best cost; a first policy has no size
    policies: int = 0  # that were the best so far

    def add(self, gain: float) -> None:
        self.gain += gain if math.isfinite(gain) else 0.0
        self.policies += gain > 0


class Timers:
    def __init__(self) -> None:
        self.started = clock.now()
        self.deadline = math.inf  # of the run, on the same clock
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.counts: defaultdict[str, int] = defaultdict(int)
        self.credits: defaultdict[str, Credit] = defaultdict(Credit)  # by heuristic
        self.phase, self._counted_from = "", math.inf
        self._slept = 0.0  # to seem slower
        self.is_solving = self._is_moving = False
        # For the log, while it has no iteration to show: a template and its values.
        self.news: tuple[str, tuple[object, ...]] | None = None
        self.helper_bytes = 0  # the peak of a process that solved a large program for this one

    @property
    def elapsed(self) -> float:
        return clock.now() - self.started

    def busy(self) -> float:
        """A clock of this rank's own work, which stands still while others have its core."""
        return clock.busy() + self._slept

    def count_off(self, items: str, done: int, total: int) -> None:
        """Only a count that has gone on for a while is news."""
        if total > 1:
            self._counted_from = self._counted_from if done else clock.now()
            is_long = clock.now() > self._counted_from + LONG_COUNT
            news = "{:,} of {:,} {} on the first rank", (done, total, items)
            self.news = news if is_long else None

    def limit_to(self, seconds: float | None) -> None:
        """Set the deadline, in seconds from the start."""
        self.deadline = self.started + (seconds or math.inf)

    @contextmanager
    def measure(self, name: str) -> Iterator[None]:
        """A phase within another is taken out of that one's time."""
        began, outer = clock.now(), self.phase
        self.phase = name if name in PHASES else outer
        try:
            yield
        finally:
            seconds, self.phase = clock.now() - began, outer
            self.seconds[name] += seconds
            self.news = None if name in PHASES else self.news
            if outer and name in PHASES:
                self.seconds[outer] -= seconds

    def add_communication(self, seconds: float) -> None:
        self.seconds["communication"] += seconds
        self.seconds["solve_communication"] += seconds * self.is_solving

    def note_sent(self, size: int, messages: int = 1) -> None:
        if self._is_moving:
            self.note_moved(size)
        else:
            self.counts["messages"] += messages
            self.counts["bytes_sent"] += size

    def note_moved(self, size: int) -> None:
        """Bytes that go with work to another rank, rather than to keep the ranks in step."""
        self.counts["bytes_moved"] += size

    @contextmanager
    def moving(self) -> Iterator[None]:
        before, self._is_moving = self._is_moving, True
        try:
            yield
        finally:
            self._is_moving = before

    @contextmanager
    def slowed(self) -> Iterator[None]:
        """Stretch solves by DISTSP_SLOWDOWN, to study a slow rank on sound hardware."""
        began = clock.busy()
        yield
        if factor := os.environ.get("DISTSP_SLOWDOWN"):
            try:
                with self.measure("solver"):
                    clock.sleep(extra := (float(factor) - 1) * (clock.busy() - began))
                self._slept += extra
            except (ValueError, OverflowError):
                raise InputError(f"DISTSP_SLOWDOWN must be 1 or more, not {factor!r}") from None


def process_bytes(name: str) -> int:
    """One of the sizes that Linux keeps of this process. Zero elsewhere."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split(f"{name}:")[1].split()[0])
    return 0


def peak_bytes() -> int:
    """The most memory that this process has held."""
    if peak := process_bytes("VmHWM"):  # on Linux, getrusage would include the parent's peak
        return peak
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak
