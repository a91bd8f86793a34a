"""One program, solved and verified in a helper process that can be paused at no loss.

A thread of the rank builds the program and listens to the helper, so a solve can begin and go on
while the rank is busy with other work.
"""

import math
import signal
import threading
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

from distsp import interrupts
from distsp.arrays import Floats
from distsp.errors import SolverError
from distsp.parallel.helper import Helper
from distsp.programs.batch import Programs
from distsp.solvers.interface import MilpLimits, Solutions, SolverSettings
from distsp.solvers.isolated import Relay
from distsp.solvers.kernel_search import search_kernel
from distsp.solvers.solver import Solver
from distsp.timing import Timers, peak_bytes

POLL_SECONDS = 0.02
NO_HELPER = "no helper process can start"
Task = tuple[Programs, SolverSettings, bool]


class BackgroundSolve:
    """It starts paused. No call waits for the helper, and none is a collective."""

    def __init__(
        self, build: Callable[[], Programs], settings: SolverSettings, tries_kernel: bool = False
    ) -> None:
        self._build, self._settings, self._tries_kernel = build, settings, tries_kernel
        self._helper: Helper[Task, tuple[Solutions, int]] | None = None
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._due, self._since, self._earlier = math.inf, math.inf, 0.0
        self._threads: dict[str, threading.Thread] = {}
        self._suggestion: Floats | None = None
        self.bound = -math.inf  # the library's latest, unchecked
        self.best: tuple[float, Floats] | None = None  # its objective and solution, likewise
        self.answer: Solutions | None = None
        self.failure = ""  # why there will be no answer

    @property
    def seconds(self) -> float:
        """For which it has not been paused."""
        return self._earlier + max(perf_counter() - self._since, 0.0)

    def run_after(self, seconds: float) -> None:
        """Pause for that long, or run on at once."""
        self._due = perf_counter() + seconds
        if seconds < math.inf and not self._threads:
            self._spawn("pace", self._pace)
        self._keep_pace()

    def suggest(self, x: Floats) -> None:
        self._suggestion = x

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            self._keep_pace()
            if self._helper:
                self._helper.signal(signal.SIGKILL)

    def _spawn(self, name: str, work: Callable[[], None]) -> None:
        with self._lock:
            self._threads[name] = interrupts.run_thread(work)

    def _keep_pace(self) -> None:
        with self._lock:
            now = perf_counter()
            is_due = now >= self._due and not self._closed.is_set()
            if is_due != (self._since < math.inf):
                self._earlier, self._since = self.seconds, now if is_due else math.inf
                if self._helper:
                    self._helper.signal(signal.SIGCONT if is_due else signal.SIGSTOP)
            if is_due and "solve" not in self._threads:
                self._spawn("solve", self._solve)

    def _pace(self) -> None:
        """Apart from the listening thread, which a paused helper can leave in mid-message."""
        while not self._closed.wait(2 * POLL_SECONDS):
            self._keep_pace()

    def _solve(self) -> None:
        helper = None
        try:
            with self._lock:
                if self._closed.is_set():
                    return
                helper = self._helper = Helper(__name__)
                if self._since == math.inf:
                    helper.signal(signal.SIGSTOP)
            helper.on_news, program = self._see, self._build()
            helper.wait_until_ready()
            settings = replace(self._settings, timers=Timers())
            helper.ask((program, settings, self._tries_kernel), _solve_here)
            while not (answer := helper.listen(POLL_SECONDS)):
                self._pass_suggestion(helper)
            timers = self._settings.timers
            self.answer, timers.helper_bytes = answer[0], max(timers.helper_bytes, answer[1])
        except Exception as error:
            kind = NO_HELPER if isinstance(error, OSError) else type(error).__name__
            self.failure = str(error) if isinstance(error, SolverError) else f"{kind}: {error}"
        finally:
            self.close()
            if helper:
                helper.close()

    def _see(self, news: tuple[float, float, Floats | None]) -> None:
        bound, objective, x = news
        if x is None:
            self.bound = bound
        elif not self.best or objective < self.best[0]:
            self.best = objective, x

    def _pass_suggestion(self, helper: Helper[Task, tuple[Solutions, int]]) -> None:
        earlier, x = self._threads.get("whisper"), self._suggestion
        if x is not None and not (earlier and earlier.is_alive()):
            self._suggestion = None
            self._spawn("whisper", lambda: helper.whisper(x))


def _solve_here(task: Task) -> tuple[Solutions, int]:
    program, settings, tries_kernel = task
    settings, relay = replace(settings, isolates=False), Relay()
    start = search_kernel(program, settings, relay) if tries_kernel else None
    limits = MilpLimits(starts=start, watcher=relay)
    return Solver(settings).solve(program, limits=limits), peak_bytes()
