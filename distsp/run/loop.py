"""The loop that every method runs in."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distsp import interrupts
from distsp.arrays import Ints
from distsp.certificate.certificate import Certificate, relative_gap
from distsp.certificate.exceeded_rows import IntegerRowWatch
from distsp.certificate.gap import GapTarget
from distsp.certificate.verdicts import UnboundedIfFeasible
from distsp.context import Context
from distsp.errors import OutOfTime
from distsp.methods.method import Method, Progress
from distsp.methods.pacing import CertificateSchedule, Stall
from distsp.methods.registry import AUTOMATIC, entry_of
from distsp.methods.standing_search import StandingSearch
from distsp.parallel.snapshot import Share, Snapshot
from distsp.portfolio.choice import Choice
from distsp.portfolio.portfolio import Portfolio
from distsp.problem.model import CompiledProblem
from distsp.run.checkpoints import Checkpoints
from distsp.run.interludes import Interludes, is_searchable
from distsp.run.log import Log
from distsp.run.migrations import migrate_rows, migrated
from distsp.run.options import Options
from distsp.run.result import Iteration, RunResult, all_credits
from distsp.run.resume import SavedRun
from distsp.run.start import Start, nearest_root, offer_first_policy
from distsp.transforms.integer_rows import Side, with_digit_rows
from distsp.transforms.presolve import last_uses

MARGIN = 1.2  # on the time that is kept for the end of a run


class CapTooLow(Exception):
    """The method's relaxation pays penalties that cost more in truth. Raised on all ranks."""


def is_cap_too_low(certificate: Certificate, target: GapTarget, is_last: bool) -> bool:
    """Whether the best policy under the cap pays penalties, and the bound shows that avoiding them
    would save little even at that price."""
    best = certificate.best_under_cap
    if not best.cost - best.capped > target.allowed(best.cost) / 2:
        return False
    return is_last or best.capped - certificate.bound <= best.paid / 2


class Loop:
    """One method's run. `problem` and the results are in the user's units, unlike the context."""

    def __init__(
        self,
        choice: Choice,
        problem: CompiledProblem,
        options: Options,
        context: Context,
        log: Log,
        checkpoints: Checkpoints | None = None,
        should_stop: Callable[[Iteration], bool] | None = None,
    ) -> None:
        self._choice, self._problem, self._options, self.context = choice, problem, options, context
        self._entry = entry_of(choice.name, problem)
        self._log, self._checkpoints, self._should_stop = log, checkpoints, should_stop
        self._timers = context.comm.timers
        self.presolved = context.problem
        self._presolves: dict[object, CompiledProblem] = {}
        self._held: Ints | None = None  # the columns that presolve must leave, for a saved state
        self.history: list[Iteration] = []
        self._iteration, self._progress = 0, Progress()
        self._method: Method[Any] | None = None
        self._state: Any = None
        self._earlier_seconds = 0.0
        self.watch: IntegerRowWatch | None = None

    @property
    def name(self) -> str:
        return self._method.name if isinstance(self._method, Portfolio) else self._choice.name

    @property
    def first_name(self) -> str:
        return self._choice.name

    @property
    def description(self) -> str:
        return self._method.description if self._method else ""

    @property
    def covers_tree(self) -> bool:
        """Whether the method gives policies for all nodes. All ranks ask together."""
        return self.context.comm.any(self._method and self._method.share.scenarios)

    def set_up(self, start: Start | None = None) -> None:
        with self._timers.measure("setup"):
            if self._checkpoints and self._checkpoints.saved:
                self._method = self._resumed(migrated(self._checkpoints.saved, self._problem))
                self._checkpoints.is_taken_up = True
            elif start:
                self._method = self._started(start)
            else:
                self._method = self._built(self._options)

    def start_over(self, scaled: CompiledProblem) -> None:
        """Begin again, perhaps with a higher cap. The certificate and the history carry on. So
        does a policy of cuts, which hold under any higher cap unless a CVaR's unit changes."""
        kept = Snapshot()
        has_cuts = self._entry.samples_paths and not isinstance(self._method, Portfolio)
        if self._method and has_cuts and not scaled.risk:
            self._method.save(self._state, kept)
        certificate = self.context.certificate.converted(scaled)
        certificate.estimate = None
        self.context = self.context._replace(problem=scaled, certificate=certificate)
        self._method, self._state, self._progress, self._presolves = None, None, Progress(), {}
        with self._timers.measure("setup"):
            self._method = self._built(self._options)
            self._state = self._method.restore(kept) if kept.common else None

    def beside(self, problem: CompiledProblem, name: str, iterations: int) -> "Loop":
        """A silent run on another problem, by default with the same method."""
        certificate = Certificate(problem, self.context.comm)
        context = self.context._replace(problem=problem, certificate=certificate)
        options = replace(self._options, rho=None, modulus=None, max_iterations=iterations)
        context = context._replace(solver=replace(context.solver, has_timed_steps=False))
        side = Loop(Choice(name or self._choice.name), problem, options, context, Log(None))
        side.set_up()
        return side

    def iterate_on_digits(
        self, sides: Collection[Side], is_finished: Callable[[Certificate], bool]
    ) -> str:
        """Go on with some integer rows written out in digits. That problem has further columns, so
        it gets a loop of its own, which hands its bounds and policies back."""
        given, certificate = self.context.problem, self.context.certificate
        problem = with_digit_rows(given, sides)
        context = self.context._replace(
            problem=problem, certificate=Certificate(problem, self.context.comm, self.name)
        )
        inner = Loop(self._choice, problem, self._options, context, self._log)
        self._choice, self._method = Choice(self.name), None
        inner._should_stop, inner.history = self._should_stop, self.history
        inner._iteration, inner._earlier_seconds = self._iteration, self._earlier_seconds
        handed = math.inf

        def hand_back(own: Certificate) -> bool:
            nonlocal handed
            if own.policy and own.objective < handed:
                certificate.offer_policy(own.policy.narrowed(given), own.phases["policy"] or "")
            elif not own.policy and own.first_stage is not None:
                certificate.first_stage = own.first_stage[: given.stages[0].columns]
                certificate.estimate = own.estimate
            certificate.offer_bound(own.bound, finder=own.phases["bound"] or "")
            handed = own.objective
            if self.watch:
                self.watch.check(certificate)
            return is_finished(certificate) or is_finished(own)

        try:
            inner.set_up()
            return inner.iterate(hand_back)
        finally:
            self._iteration = inner._iteration

    def withdraw(self) -> None:
        """Drop all figures, for a problem that has turned out to have no optimum."""
        blank = Certificate(self.context.problem, self.context.comm)
        self.context = self.context._replace(certificate=blank)
        self._choice, self._method = Choice(self.name), None

    def result(self, status: str, cause: str = "") -> RunResult:
        method, context = self._method, self.context
        owner = method.state_owner if isinstance(method, Portfolio) else self.name

        def snapshot() -> Snapshot:
            kept = Snapshot()
            if method:
                method.save(self._state, kept)
            presolve = entry_of(owner, self._problem).presolve
            if presolve and presolve in self._presolves:
                kept.keep(last_uses=last_uses(self._presolves[presolve]))
            if context.problem.units:
                kept.keep(**context.problem.units.arrays())
            return kept

        found = self._problem, context.certificate.converted(self._problem), self.history
        share = method.share if method else Share(range(0))
        result = RunResult(
            status, cause, self.name, *found, context.comm.size, share, snapshot, owner
        )
        return (
            replace(result, credits=all_credits(context.comm))
            if self._problem.has_integers
            else result
        )

    def iterate(
        self,
        is_finished: Callable[[Certificate], bool],
        has_ray: Callable[[CompiledProblem], bool] | None = None,
    ) -> str:
        """Run to the end. The status is `converged` once finished, and verdicts pass through as
        exceptions. `has_ray` is asked if the steps fail to give a bound."""
        assert self._method
        try:
            return self._loop(self._method, lambda: is_finished(self.context.certificate), has_ray)
        finally:
            self._method.close()

    def record(self) -> Iteration:
        certificate, sign = self.context.certificate, self.context.problem.sign
        record = Iteration(
            self._iteration,
            sign * certificate.bound,
            sign * certificate.objective,
            certificate.gap,
            self._earlier_seconds + self._timers.elapsed,
            self._progress.primal_residual,
            self._progress.dual_residual,
        )
        self.history[self._iteration :] = [record]
        return record

    def _built(self, options: Options) -> Method[Any]:
        """The method or the portfolio. These options are for the first method alone."""
        choice = self._choice
        self.presolved = self._presolved(choice.name, self.context)

        def build(name: str, context: Context) -> Method[Any]:
            context = context._replace(problem=self._presolved(name, context))
            own = options if name == choice.name else self._options
            return entry_of(name, self._problem).built(own, context)

        if not choice.rivals:
            return build(choice.name, self.context)
        return Portfolio(choice, self.context, build, partial(self._log.note, "method"))

    def _presolved(self, name: str, context: Context) -> CompiledProblem:
        """A method gets the presolved problem, and the certificate keeps the whole one."""
        presolve, problem = entry_of(name, self._problem).presolve, context.problem
        with context.comm.within_time():
            if presolve not in self._presolves:
                self._presolves[presolve] = presolve(problem, self._held) if presolve else problem
        return self._presolves[presolve]

    def _following(self, saved: SavedRun) -> tuple[Method[Any], bool]:
        """The method to go on with, and whether it has the bundles that the saved state is of."""
        options = self._options
        was_automatic = saved.options["method"] == options.method == AUTOMATIC
        if saved.method in self._choice.rivals or (
            was_automatic and saved.method != AUTOMATIC and self._choice.is_timed
        ):
            self._choice = self._choice.resuming(saved.method)
            self._entry = entry_of(saved.method, self._problem)
            self.context.certificate.method = saved.method
        fits = (self._choice.name, options.rho) == (saved.method, saved.options["rho"])
        fits &= options.bundle_size in (None, saved.bundle_size)
        held = saved.common.get("last_uses", np.zeros(0)).astype(np.int64)
        self._held = held if fits and len(held) == self._problem.column_starts[-1] else None
        method = self._built(replace(options, bundle_size=saved.bundle_size) if fits else options)
        is_alike = not self._entry.presolve or np.array_equal(held, last_uses(self.presolved))
        return method, fits and is_alike

    def _started(self, start: Start) -> Method[Any]:
        """Nothing that an earlier run has proven is kept, since the data may have changed."""
        context, saved = self.context, start.run and migrated(start.run, self._problem)
        if saved and saved.method in (self._choice.name, *self._choice.rivals):
            method, fits = self._following(saved)
        else:
            method, fits = self._built(self._options), False
        if saved:
            before, now = saved.units, context.problem.units
            fits &= before.columns is now.columns if before and now else before is now
            snapshot = saved.restore(self._problem, context, method.share, fits)
            snapshot.is_of_other_data = True
            self._state = method.restore(snapshot) if fits and method.takes_other_data else None
        root = nearest_root(start, self._problem, context)
        if root is not None and not method.centre_at(root) and self._state is None:
            offer_first_policy(root, context)
        return method

    def _resumed(self, saved: SavedRun) -> Method[Any]:
        """Any method can take over a certificate. A state needs the method and bundles it is of."""
        (method, fits), context, last = self._following(saved), self.context, saved.history[-1]
        fits &= saved.is_trusted
        snapshot = saved.restore(self._problem, context, method.share, fits)
        migrate_rows(saved, snapshot, self.presolved)
        self._state = method.restore(snapshot)
        self.history, self._earlier_seconds = saved.history, last.seconds
        self._iteration = last.iteration
        kept = "" if fits else "; its state does not fit this run, so the method starts afresh"
        self._log.note("resumed", f"{saved.path} at iteration {last.iteration}{kept}")
        return method

    def _loop(
        self,
        method: Method[Any],
        is_finished: Callable[[], bool],
        has_ray: Callable[[CompiledProblem], bool] | None,
    ) -> str:
        options, certificate = self._options, self.context.certificate
        target = GapTarget(options.gap, options.abs_gap)
        schedule, stall = CertificateSchedule(), Stall()
        search, interludes = StandingSearch(self.context), self._interludes(method)
        if self.watch:
            self.watch.check(certificate)
        if is_finished():
            return "converged"
        if self._state is None:
            with self._timers.measure("start"):
                self._state, self._progress = method.start()
        steps, may_stall = 0, not (self._entry.is_exhaustive or isinstance(method, Portfolio))
        step_seconds = certificate_seconds = 0.0
        while True:
            stepping = 0.0 if self._progress.can_be_cut_short else step_seconds
            foreseen = method.certificate_seconds()
            ending, should_save = self._limit_reached(stepping + (foreseen or certificate_seconds))
            has_stalled = may_stall and stall.has_set_in(steps, certificate)
            if self._progress.is_done or has_stalled:
                ending = "converged"
            if not is_finished() and (ending or schedule.is_due(self._iteration, self._progress)):
                began = self._timers.elapsed
                work = method.certify(self._state)
                certificate_seconds = self._timers.elapsed - began
                schedule.record(self._iteration, self._progress, work, target.excess(certificate))
                if ending == "time_limit" and self.context.comm.any(foreseen):
                    # One slow moment, as when a library loads, can spoil a method's forecast.
                    ending, should_save = self._limit_reached(step_seconds + certificate_seconds)
            method.collect(waits=bool(ending) and not is_finished())
            if ending != "time_limit" and not is_finished():
                search.follow(method, self._state)
            if interludes and not (self._progress.promises_policy or is_finished()):
                kept = 0.0 if ending else MARGIN * (foreseen or certificate_seconds)
                for _ in interludes.finish() if ending == "converged" else interludes.follow(kept):
                    self._show(method)
            if self.watch:
                self.watch.check(certificate)
            record = self._show(method)
            if self._should_stop and self._should_stop(record) and not (ending or is_finished()):
                method.certify(self._state)
                ending = "interrupted"
            if is_finished():
                return "converged"
            is_late = steps >= self._entry.ray_search_after
            if has_ray and (ending == "converged" or (is_late and certificate.bound == -math.inf)):
                if has_ray(self.context.problem):
                    raise UnboundedIfFeasible
                has_ray = None
            if ending in ("", "converged") and is_cap_too_low(certificate, target, bool(ending)):
                raise CapTooLow
            if ending:
                return ending
            if should_save and self._checkpoints:
                self._checkpoints.write_meanwhile(self.result("running"))
            began = self._timers.elapsed
            with self._timers.measure("step"):
                self._state, self._progress = method.step(self._state)
            step_seconds = self._timers.elapsed - began
            self._iteration, steps = self._iteration + 1, steps + (not self._progress.is_waiting)

    def _show(self, method: Method[Any]) -> Iteration:
        """Only the log gets a provisional bound: a resumed run takes the history's as proven."""
        certificate, record = self.context.certificate, self.record()
        bound = max(certificate.bound, method.provisional_bound)
        gap, sign = relative_gap(bound, certificate.objective), self.context.problem.sign
        self._log.iteration(
            record._replace(bound=sign * bound, gap=gap), certificate.phases["policy"]
        )
        return record

    def _interludes(self, method: Method[Any]) -> Interludes | None:
        context = self.context._replace(problem=self.presolved)
        is_wanted = context.solver.has_timed_steps and self._options.heuristics
        if is_wanted and is_searchable(context.problem, context.comm.size) and self.covers_tree:
            return Interludes(context, method)
        return None

    def _limit_reached(self, seconds_needed: float) -> tuple[str, bool]:
        """The status to end with, if any, and whether a checkpoint is due.

        Time is up while a last certificate still fits, since steps without one are wasted.
        """
        limit, is_due = self._options.max_iterations, self._checkpoints and self._checkpoints.is_due
        needed = MARGIN * seconds_needed
        own = interrupts.is_requested(), self.context.solver.seconds_left <= needed, is_due
        is_stopped, is_late, should_save = self.context.comm.reduce(list(map(bool, own)), "max") > 0
        if is_stopped:
            raise OutOfTime
        if limit is not None and self._iteration >= limit:
            return "iteration_limit", False
        return "time_limit" if is_late else "", bool(should_save)
