"""Where a rank's jobs run: in the rank itself, or in a helper process once the rank is late."""

from collections.abc import Callable

from distsp.errors import warn
from distsp.methods.hedging.projective.operators import Job, Operators, Pairs
from distsp.parallel.helper import Helper
from distsp.timing import Timers

Report = tuple[Pairs, float, dict[str, int]]  # with the helper's solver seconds and counts


class Worker:
    """A worker runs one job at a time."""

    def __init__(self, make_operators: Callable[[], Operators], timers: Timers) -> None:
        self._make_operators, self._timers = make_operators, timers
        self._helper: Helper[Job, Report] | None = None
        self._done: Pairs | None = None
        self._is_in_helper = False
        self.renew()
        self._may_start_helper = self._operators.settings.name != "gurobi"  # for want of a seat

    @property
    def is_busy(self) -> bool:
        return self._is_in_helper or self._done is not None

    def renew(self) -> None:
        """Build the operators anew, after the rank's bundles have changed."""
        self._operators, self._helper_has_operators = self._make_operators(), False

    def submit(self, job: Job, is_late: bool) -> None:
        helper = self._ready_helper(is_late)
        if helper is None:
            self._done = self._operators(job)
            return
        fresh = None if self._helper_has_operators else _Reporting(self._make_operators())
        helper.ask(job, fresh)
        self._helper_has_operators = self._is_in_helper = True

    def collect(self, seconds: float | None) -> Pairs | None:
        """The job's answer, if it comes within that time."""
        if self._helper and self._is_in_helper and (report := self._helper.answer(seconds)):
            self._done, solver_seconds, counts = report
            self._is_in_helper = False
            self._timers.seconds["solver"] += solver_seconds
            for name, count in counts.items():
                self._timers.counts[name] += count
        done, self._done = self._done, None
        return done

    def close(self) -> None:
        if self._helper:
            self._helper.close()
        self._helper = None

    def _ready_helper(self, is_late: bool) -> Helper[Job, Report] | None:
        """A helper takes a moment to start, and jobs run here meanwhile."""
        try:
            if is_late and self._may_start_helper:
                self._may_start_helper = False
                self._helper = Helper(__name__)
            return self._helper if self._helper and self._helper.is_ready() else None
        except OSError as error:
            warn(f"a slow rank could not start its solver process ({error}); the others will wait")
            self.close()
            return None


class _Reporting:
    def __init__(self, operators: Operators) -> None:
        self._operators = operators

    def __call__(self, job: Job) -> Report:
        timers = self._operators.settings.timers
        timers.seconds.clear()
        timers.counts.clear()
        return self._operators(job), timers.seconds["solver"], dict(timers.counts)
