"""Large programs are solved in a helper process, which can be stopped when a library cannot."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

from distsp import interrupts
from distsp.arrays import Ints
from distsp.errors import SolverError
from distsp.programs.batch import Programs
from distsp.solvers.interface import Backend, MilpLimits, Solutions, SolverSettings, Watcher
from distsp.solvers.remote import RemoteSolve

LARGE = 1_000_000  # rows, columns and entries: about where a solve outlasts a helper's start
# For a library to stop by itself. Only an integer program has anything to show by then.
GRACE_SECONDS, INTEGER_GRACE_SHARE = 0.1, 0.05  # the latter of the time that the run has had
LONGEST_GRACE = 10.0  # seconds, well within the 30 that SLURM leaves after its signal
POLL_SECONDS = 0.05


class Crashed(SolverError):
    """The helper has died, which another library may not."""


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
        timers, task = self._settings.timers, (programs, keys, replace(limits, watcher=None))
        remote = RemoteSolve(
            lambda: partial(self._solve_here, *task), __name__, timers, limits.watcher
        )
        share, late = INTEGER_GRACE_SHARE * programs.integer.any(), 0.0
        with timers.measure("solver"), closing(remote):
            remote.run_after(0.0)
            while late < max(GRACE_SECONDS, min(share * timers.elapsed, LONGEST_GRACE)):
                if remote.is_over(POLL_SECONDS):
                    break
                if interrupts.is_requested():
                    remote.ask_to_stop()
                late += POLL_SECONDS * (self._settings.seconds_left <= 0)
            error = remote.error
        if error and not remote.has_started:
            return self._open(self._settings).solve(programs, keys, limits)
        if isinstance(error, OSError | SolverError | MemoryError):
            raise Crashed(str(error) or "the solver process ran out of memory")
        if error:
            raise error
        return remote.answer or Solutions.unsolved(programs)

    def _solve_here(
        self, programs: Programs, keys: Ints, limits: MilpLimits, watcher: Watcher
    ) -> Solutions:
        """An integer search is asked to stop early, since it is slow to, and a kill loses all."""
        settings = self._settings
        early = min(INTEGER_GRACE_SHARE * max(settings.seconds_left, 0), LONGEST_GRACE)
        settings = replace(settings, deadline=settings.deadline - early * programs.integer.any())
        return self._open(settings).solve(programs, keys, replace(limits, watcher=watcher))
