"""The log: whole lines for a batch file, plus a live last line on a terminal."""

import math
import os
import shutil
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from time import perf_counter
from typing import TextIO

import numpy as np

from distsp import interrupts
from distsp.console import tell
from distsp.parallel.environment import is_launched
from distsp.problem.model import CompiledProblem, count_text
from distsp.problem.ranges import Range, extreme_ranges
from distsp.run.result import Iteration, RunResult
from distsp.timing import Credit, Timers
from distsp.version import __version__

HEADER = f"{'iteration':>9} {'bound':>17} {'objective':>17} {'gap':>9} {'seconds':>9}  policy by"
HEARTBEAT_SECONDS = 30.0
REDRAW_SECONDS = 0.1
QUIET_SECONDS, QUIET_SHARE = 3.0, 0.1  # of the run so far: the wait before a line of news
DOING = {
    "read": "reading",
    "setup": "setting up",
    **dict.fromkeys(("start", "step"), "solving"),
    "bound": "proving a bound",
    "incumbent": "looking for a policy",
    "save": "saving",
}
SHOWN_DECISIONS = 10


class Log:
    """A run's log. With no stream it is silent, as on every rank but the first."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self._is_terminal = bool(stream and stream.isatty() and os.environ.get("TERM") != "dumb")
        # Open MPI gives each rank a terminal, even when its own output goes to a file.
        self._is_terminal &= not is_launched()
        self._printed: Iteration | None = None
        self._drawn_at = -math.inf
        self._lock, self._written_at = threading.Lock(), perf_counter()

    @contextmanager
    def ticking(self, timers: Timers) -> Iterator[None]:
        """Meanwhile a thread says what the run is doing, whenever the log has been quiet."""
        if not self._stream:
            yield
            return
        is_over = threading.Event()
        ticker = interrupts.run_thread(lambda: self._tick(timers, is_over))
        try:
            yield
        finally:
            is_over.set()
            ticker.join()
            if self._is_terminal:
                self._write("")

    def begin(self, problem: CompiledProblem, ranks: int) -> None:
        self._line(f"distsp {__version__} on {_counted(ranks, 'rank')}")
        self._line(f"problem    {problem.name}: {describe(problem)}")
        if problem.sampled:
            self._line("           a sample: bound and objective hold for the sampled tree only")

    def ranges(self, ranges: Mapping[str, Range], is_scaled: bool) -> None:
        for text in extreme_ranges(ranges):
            self.note("warning", text)
        if is_scaled:
            self.note("units", "rows and columns are rescaled for the solvers; results are not")

    def note(self, label: str, text: str) -> None:
        self._line(f"{label:<10} {text}")

    def method(self, name: str, description: str) -> None:
        self._line(f"method     {name}: {description}\n\n{HEADER}")

    def iteration(
        self, record: Iteration, finder: str | None = None, is_last: bool = False
    ) -> None:
        """A row with a new policy ends with its `finder`."""
        last = self._printed
        is_new = finder and not (last and last.objective == record.objective)
        changed = not last or (record.bound, record.objective) != (last.bound, last.objective)
        if changed or is_last or (last and record.seconds - last.seconds >= HEARTBEAT_SECONDS):
            self._line(_row(record) + (f"  {finder}" if is_new else ""))
            self._printed = record
        elif self._is_terminal and record.seconds - self._drawn_at >= REDRAW_SECONDS:
            self._write(_row(record))
            self._drawn_at = record.seconds

    def end(self, result: RunResult) -> None:
        last, summary = result.history[-1], result.summary()
        if not self._printed or self._printed[:3] != last[:3]:
            self.iteration(last, summary["phases"]["policy"], is_last=True)
        self._line(f"\nstatus     {result.status}" + (f": {result.cause}" if result.cause else ""))
        for name, digits in (("objective", ".10g"), ("bound", ".10g"), ("gap", ".3g")):
            if summary[name] is not None:
                self._line(f"{name:<10} {summary[name]:{digits}}")
        if estimate := summary["estimate"]:
            interval = "{mean:.7g}, within {low:.7g} to {high:.7g} (95%)"
            self.note("estimate", interval.format(**estimate))
        self._line(f"seconds    {last.seconds:.2f}")
        if finders := [f"{what} by {name}" for what, name in summary["phases"].items() if name]:
            self.note("phases", ", ".join(finders))
        self._credits(result.credits)
        if decision := summary["first_stage"]:
            noise = 1e-9 * max(1.0, np.abs(list(decision.values())).max())
            nonzero = [(name, value) for name, value in decision.items() if abs(value) > noise]
            self._line(f"\nfirst stage: {len(nonzero)} of {len(decision)} values are not zero")
            shown = nonzero[:SHOWN_DECISIONS]
            width = max((len(name) for name, _ in shown), default=0)
            for name, value in shown:
                self._line(f"  {name:<{width}}  {value:.7g}")
            if len(shown) < len(nonzero):
                self._line("  ... --json and --output give them all")

    def judgement(self, result: RunResult) -> None:
        """What follows the log of a reduced problem."""
        assert result.reduced
        count, objective = len(result.reduced.probabilities), result.summary()["objective"]
        every = count_text(result.problem.tree.scenarios)
        self._line(f"\nAll of the above is for {_counted(count, 'scenario')}. For all {every}:")
        self.note("status", result.status + (f": {result.cause}" if result.cause else ""))
        if objective is not None:
            self.note("objective", f"{objective:.10g}")

    def _credits(self, credits: Mapping[str, Credit]) -> None:
        shown = {name: it for name, it in credits.items() if it.policies or it.seconds >= 0.005}
        if shown:
            self._line(f"\n{'heuristic':<20} {'seconds':>9} {'policies':>9} {'gain':>12}")
        for name, it in shown.items():
            self._line(f"{name:<20} {it.seconds:>9.2f} {it.policies:>9} {it.gain:>12.5g}")

    def _tick(self, timers: Timers, is_over: threading.Event) -> None:
        told = None
        while not is_over.wait(2 * REDRAW_SECONDS):
            news, quiet = timers.news, perf_counter() - self._written_at
            doing = DOING.get(timers.phase, "working")
            text = f"{doing}: {news[0].format(*news[1])}" if news else doing
            text = f"{timers.elapsed:>8.0f} s {text}"
            wait = max(QUIET_SECONDS, QUIET_SHARE * timers.elapsed) if news != told else math.inf
            with suppress(ValueError):  # the run's own next line reports a stream that was closed
                if quiet >= min(wait if news else math.inf, HEARTBEAT_SECONDS):
                    self._line(text)
                    told = news
                elif self._is_terminal and quiet >= 1 and timers.elapsed > self._drawn_at + 1:
                    self._write(text[: shutil.get_terminal_size().columns - 1])

    def _line(self, text: str) -> None:
        self._write(text + "\n")
        self._written_at = perf_counter()

    def _write(self, text: str) -> None:
        if self._stream:
            with self._lock:
                tell("\r\x1b[K" + text if self._is_terminal else text, self._stream, end="")


def describe(problem: CompiledProblem) -> str:
    kind = ("MI" if problem.has_integers else "") + ("QP" if problem.is_quadratic else "LP")
    kind += " with exponentials" * problem.has_exponentials
    scenarios = _counted(problem.tree.scenarios, "scenario")
    if problem.continuous_distribution:
        scenarios = "continuous distributions"
    if cycle := problem.cycle:
        scenarios = f"a cycle back to stage {cycle.stage + 1} with discount {cycle.discount:.6g}"
    kind += " with nested risk" * bool(problem.nested_risk)
    return f"{problem.sense}imise, {kind}, {_counted(problem.tree.stages, 'stage')}, {scenarios}"


def _counted(count: int, noun: str) -> str:
    return f"{count_text(count)} {noun}{'' if count == 1 else 's'}"


def _row(record: Iteration) -> str:
    bound, objective, gap = (
        format(value + 0.0, digits) if math.isfinite(value) else "-"
        for value, digits in (
            (record.bound, ".10g"),
            (record.objective, ".10g"),
            (record.gap, ".2e"),
        )
    )
    return f"{record.iteration:>9} {bound:>17} {objective:>17} {gap:>9} {record.seconds:>9.2f}"
