"""One solve in a helper process, which can be paused at no loss and ended at any time.

A thread of the rank builds the program and listens to the helper, so a solve can begin and go on
while the rank is busy with other work.
"""

import math
import signal
import threading
from collections.abc import Callable

from distsp import clock, interrupts
from distsp.arrays import Floats
from distsp.errors import SolverError
from distsp.parallel.helper import Helper, poll_update, tell
from distsp.solvers.interface import Solutions, Watcher
from distsp.timing import Timers, peak_bytes

POLL_SECONDS, NEWS_SECONDS = 0.02, 0.05
NO_HELPER = "no helper process can start"
Call = Callable[[Watcher], Solutions]  # which the helper makes, so it must be fit for pickling


class Relay(Watcher):
    """The watcher within a helper, which passes on what it sees."""

    def __init__(self) -> None:
        self._told_at = -math.inf

    def see(self, bound: float, objective: float, x: Floats | None = None) -> None:
        if x is not None or clock.now() > self._told_at + NEWS_SECONDS:
            self._told_at = clock.now()
            tell((bound, objective, x))

    def suggestion(self) -> Floats | None:
        x: Floats | None = poll_update()
        return x


class RemoteSolve:
    """A solve that starts paused. Only `is_over` waits for the helper, and no call is a
    collective."""

    def __init__(
        self, build: Callable[[], Call], module: str, timers: Timers, watcher: Watcher | None = None
    ) -> None:
        """The helper imports the `module` while the call is being built."""
        self._build, self._module, self._timers, self._watcher = build, module, timers, watcher
        self._helper: Helper[Call, tuple[Solutions, int]] | None = None
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._due, self._since, self._earlier = math.inf, math.inf, 0.0
        self._threads: dict[str, threading.Thread] = {}
        self._suggestion: Floats | None = None
        self.bound = -math.inf  # the library's latest, unchecked
        self.best: tuple[float, Floats] | None = None  # its objective and solution, likewise
        self.answer: Solutions | None = None
        self.error: Exception | None = None  # why there will be no answer
        self.has_started = self._is_listening = False  # a helper; and it has its call

    @property
    def seconds(self) -> float:
        """The time for which it has not been paused."""
        return self._earlier + max(clock.now() - self._since, 0.0)

    def run_after(self, seconds: float) -> None:
        """Pause for that long, or run on at once."""
        self._due = clock.now() + seconds
        if seconds < math.inf and not self._threads:
            self._spawn("pace", self._pace)
        self._keep_pace()

    @property
    def failure(self) -> str:
        """The error in words, if there is one."""
        if not (error := self.error) or isinstance(error, SolverError):
            return str(error or "")
        return f"{NO_HELPER if isinstance(error, OSError) else type(error).__name__}: {error}"

    def is_over(self, seconds: float) -> bool:
        """Wait that long at most for the answer or the error."""
        return self._closed.wait(seconds)

    def ask_to_stop(self) -> None:
        """Ask the library to answer with what it has."""
        with self._lock:
            if self._helper and self._is_listening:
                self._helper.signal(signal.SIGUSR1)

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
            now = clock.now()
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
                helper = self._helper = Helper(self._module)
                self.has_started = True
                if self._since == math.inf:
                    helper.signal(signal.SIGSTOP)
            helper.on_news, call = self._see, self._build()
            helper.wait_until_ready()
            helper.ask(call, _call_here)
            self._is_listening = True
            while not (answer := helper.listen(POLL_SECONDS)):
                self._pass_suggestion(helper)
            timers = self._timers
            self.answer, timers.helper_bytes = answer[0], max(timers.helper_bytes, answer[1])
        except Exception as error:
            self.error = error
        finally:
            self.close()
            if helper:
                helper.close()

    def _see(self, news: tuple[float, float, Floats | None]) -> None:
        bound, objective, x = news
        if self._watcher:
            self._watcher.see(*news)
        if x is None:
            self.bound = bound
        elif not self.best or objective < self.best[0]:
            self.best = objective, x

    def _pass_suggestion(self, helper: Helper[Call, tuple[Solutions, int]]) -> None:
        earlier, x = self._threads.get("send_update"), self._suggestion
        if x is not None and not (earlier and earlier.is_alive()):
            self._suggestion = None
            self._spawn("send_update", lambda: helper.send_update(x))


def _call_here(call: Call) -> tuple[Solutions, int]:
    return call(Relay()), peak_bytes()
