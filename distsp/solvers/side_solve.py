"""A program that the first rank solves for all, while the ranks go on with their subproblems.

It runs in a thread, since HiGHS gives up Python's global lock. That shares the first rank's core,
and work stealing makes up for it.
"""

import math
import threading
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial

from distsp import interrupts
from distsp.parallel.communicator import Communicator
from distsp.programs.batch import Programs
from distsp.solvers.interface import NO_LIMITS, MilpLimits, Solutions, SolverSettings, Status
from distsp.solvers.isolated import is_large
from distsp.solvers.routes import routes_of
from distsp.solvers.solver import Solver
from distsp.solvers.stolen_solves import LONG_WAIT
from distsp.timing import Timers

POLL_SECONDS = 0.02


class SideSolve:
    """Only the first rank gives the program, if there is one, and only it gets the answer."""

    def __init__(
        self,
        program: Programs | None,
        comm: Communicator,
        settings: SolverSettings,
        limits: MilpLimits = NO_LIMITS,
    ) -> None:
        self._comm, self._answer = comm, Future[Solutions | None]()
        self._is_dropped, self._began = False, comm.timers.busy()
        self._thread: threading.Thread | None = None
        self.seconds = 0.0  # that it took, on the first rank
        if program and comm.run_size > 1 and _suits_thread(program, settings):
            apart = replace(settings, timers=Timers(), needs_presolve=True, solves_bundles=False)
            work = partial(self._solve, program, apart, limits)
            self._thread = interrupts.run_thread(work, daemon=False)
        elif program:
            self._solve(program, settings, limits)
        else:
            self._answer.set_result(None)

    def is_over(self, waits: bool) -> bool:
        """Whether the solve has ended. Collective. One that costs the ranks little time in all is
        always waited for, so that it changes nothing in the course of a run."""
        end = math.inf if waits else self._began + LONG_WAIT / max(self._comm.run_size - 1, 1)
        while not self._answer.done() and self._comm.timers.busy() < end:
            wait([self._answer], POLL_SECONDS)
        return not self._comm.any(not self._answer.done())

    @property
    def answer(self) -> Solutions | None:
        return self._answer.result()

    def close(self) -> None:
        """Stop the solve. This is no collective."""
        self._is_dropped = True
        if self._thread:
            self._thread.join()

    def _solve(self, program: Programs, settings: SolverSettings, limits: MilpLimits) -> None:
        def is_unwanted() -> bool:
            is_orphan = self._is_dropped or not threading.main_thread().is_alive()
            return is_orphan and threading.current_thread() is self._thread

        began = self._comm.timers.elapsed
        try:
            with interrupts.cancelled_when(is_unwanted):
                found = Solver(settings).solve(program, list(Status), limits=limits)
        except Exception as error:
            self._answer.set_exception(error)
        else:
            self.seconds = self._comm.timers.elapsed - began
            self._answer.set_result(found)


def _suits_thread(program: Programs, settings: SolverSettings) -> bool:
    """The other libraries keep the lock, or have one environment for all their solves."""
    first = routes_of(settings.name, program)[0]
    return settings.follows_clock and first.library == "highs" and not is_large(program)
