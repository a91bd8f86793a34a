"""Large programs are solved in a helper process, which can be stopped when a library cannot."""

import math
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

from distsp import interrupts
from distsp.arrays import Floats, Ints
from distsp.errors import OutOfTime, SolverError
from distsp.parallel.helper import Helper, hear, tell
from distsp.programs.batch import Programs
from distsp.solvers.interface import Backend, MilpLimits, Solutions, SolverSettings
from distsp.timing import peak_bytes

LARGE = 1_000_000  # rows, columns and entries: about where a solve outlasts a helper's start
# For a library to stop by itself. Only an integer program has anything to show by then.
GRACE_SECONDS, INTEGER_GRACE_SHARE = 0.1, 0.05  # the latter of the time that the run has had
LONGEST_GRACE = 10.0  # seconds, well within the 30 that SLURM leaves after its signal
POLL_SECONDS = 0.05

Task = tuple[Programs, Ints, MilpLimits]


class Crashed(SolverError):
    """The helper has died, which another library may not."""


class Relay:
    """The watcher within a helper, which passes on what it sees."""

    def __init__(self) -> None:
        self._told_at = -math.inf

    def see(self, bound: float, objective: float, x: Floats | None = None) -> None:
        if x is not None or perf_counter() > self._told_at + POLL_SECONDS:
            self._told_at = perf_counter()
            tell((bound, objective, x))

    def suggestion(self) -> Floats | None:
        x: Floats | None = hear()
        return x


def is_large(programs: Programs) -> bool:
    entries = len(programs.matrix.rows) + len(programs.hessian.rows)
    return programs.rows + programs.columns + entries >= LARGE


class Isolated:
    """Each call has a helper of its own, whose memory is then given back."""

    def __init__(
        self, open_backend: Callable[[SolverSettings], Backend], settings: SolverSettings
    ) -> None:
        self._open, self._settings = open_backend, settings

    def solve(self, programs: Programs, keys: Ints, limits: MilpLimits) -> Solutions:
        if self._settings.seconds_left <= 0:
            return Solutions.unsolved(programs)
        try:
            helper: Helper[Task, tuple[Solutions, int]] = Helper(__name__)
        except OSError:
            return self._open(self._settings).solve(programs, keys, limits)
        if watcher := limits.watcher:
            helper.on_news = lambda news: watcher.see(*news)
            limits = replace(limits, watcher=Relay())
        timers = self._settings.timers
        share, late = INTEGER_GRACE_SHARE * programs.integer.any(), 0.0
        try:
            with timers.measure("solver"):
                with interrupts.cutting_short(self._settings.deadline):
                    helper.wait_until_ready()
                    helper.ask((programs, keys, limits), self._solve_here)
                while late < max(GRACE_SECONDS, min(share * timers.elapsed, LONGEST_GRACE)):
                    if answer := helper.answer(POLL_SECONDS):
                        timers.helper_bytes = max(timers.helper_bytes, answer[1])
                        return answer[0]
                    late += POLL_SECONDS * (self._settings.seconds_left <= 0)
        except OutOfTime:
            pass
        except (OSError, SolverError, MemoryError) as error:
            raise Crashed(str(error) or "the solver process ran out of memory") from None
        finally:
            helper.close()
        return Solutions.unsolved(programs)

    def _solve_here(self, task: Task) -> tuple[Solutions, int]:
        """An integer search is asked to stop early, since it is slow to, and a kill loses all."""
        settings = self._settings
        early = min(INTEGER_GRACE_SHARE * max(settings.seconds_left, 0), LONGEST_GRACE)
        settings = replace(settings, deadline=settings.deadline - early * task[0].integer.any())
        return self._open(settings).solve(*task), peak_bytes()
