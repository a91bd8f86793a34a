"""Timing commands from outside, with the memory of all their processes."""

import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

TICK_SECONDS, TICKS_A_LOOK = 0.005, 20  # looking up the processes is too dear for every tick
# Two contenders may run at a time, and together they must not exhaust the machine.
MOST_BYTES = 0.4 * psutil.virtual_memory().total
OUT_OF_MEMORY = "out of memory"


class Contender(NamedTuple):
    label: str
    command: Sequence[str]
    has_won: Callable[[str], bool]  # from the output of a command that has ended well


class Lap(NamedTuple):
    label: str
    outcome: str  # "finished", "stopped" at the limit, "failed" or OUT_OF_MEMORY
    seconds: float
    megabytes: float  # the peak of the sum over its processes
    output: str


def first_to_finish(contenders: Sequence[Contender], limit: float | Callable[[], float]) -> Lap:
    """Runs them side by side. With no winner, the lap is that of one that was still running.
    A limit that is a function may shrink meanwhile."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        running = [_Runner(one, folder / f"{k}.log") for k, one in enumerate(contenders)]
        for runner in running:
            stack.callback(runner.end)
        ticks = 0
        while True:
            time.sleep(TICK_SECONDS)
            ticks, allowed = ticks + 1, limit() if callable(limit) else limit
            for runner in list(running):
                if runner.process.poll() is not None:
                    running.remove(runner)
                    if runner.has_won() or not running:
                        return runner.lap("finished" if runner.has_won() else "failed")
                elif runner.seconds >= allowed:
                    return runner.lap("stopped")._replace(seconds=allowed)
                elif ticks % TICKS_A_LOOK == 0 and runner.look() > MOST_BYTES:
                    runner.end()
                    running.remove(runner)
                    if not running:
                        return runner.lap(OUT_OF_MEMORY)


class _Runner:
    def __init__(self, contender: Contender, log: Path) -> None:
        self._contender, self._log, self._peak = contender, log, 0
        self._family: set[psutil.Process] = set()
        self._began = time.perf_counter()
        with log.open("w") as file:
            self.process = subprocess.Popen(
                contender.command,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                cwd=log.parent,
            )

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def has_won(self) -> bool:
        return self.process.returncode == 0 and self._contender.has_won(self._log.read_text())

    def lap(self, outcome: str) -> Lap:
        figures = self.seconds, self._peak / 1e6, self._log.read_text()
        return Lap(self._contender.label, outcome, *figures)

    def look(self) -> int:
        """The most bytes that it has held so far."""
        with suppress(psutil.Error):
            root = psutil.Process(self.process.pid)
            family = {root, *root.children(recursive=True)}
            self._family |= family
            self._peak = max(self._peak, sum(member.memory_info().rss for member in family))
        return self._peak

    def end(self) -> None:
        """A launcher's ranks have sessions of their own, so each is ended by itself."""
        if self.process.poll() is None:
            self.look()
        for member in self._family:
            with suppress(psutil.Error):
                member.kill()
        self.process.kill()
        self.process.wait()
