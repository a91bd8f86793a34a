"""The loop that every method runs in."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from distsp import interrupts
from distsp.bounds.certificate import Certificate
from distsp.bounds.snapshot import Snapshot
from distsp.bounds.verdicts import Infeasible, OutOfTime, Unbounded, UnboundedIfFeasible
from distsp.errors import SolverError
from distsp.methods.method import Context, Method, Progress
from distsp.parallel.communicator import Communicator
from distsp.problem.convexity import require_convex
from distsp.problem.model import Problem
from distsp.problem.rays import feasibility_problem, ray_problem
from distsp.run.checkpoints import Checkpoints
from distsp.run.choice import build_method, choose_method
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.run.result import Record, Result
from distsp.run.resume import SavedRun
from distsp.run.stopping import CertificateSchedule, GapTarget, Stall
from distsp.run.suitability import CUTTING, SPLITTING
from distsp.solvers.interface import SolverSettings

RAY_SEARCH_ITERATIONS = 500
RAY_DESCENT = 1e-4  # of the largest cost: well above what the feasibility tolerance could fake


def solver_settings(options: Options, comm: Communicator) -> SolverSettings:
    return SolverSettings(
        name=options.solver,
        threads=options.threads,
        # Rounding the integers moves the objective a little, so leave it some room.
        gap=0.99 * options.gap,
        abs_gap=0.99 * options.abs_gap,
        deadline=comm.timers.started + (options.time_limit or math.inf),
        timers=comm.timers,
    )


def solve(
    problem: Problem,
    options: Options,
    comm: Communicator,
    log: Log,
    checkpoints: Checkpoints | None = None,
    should_stop: Callable[[Record], bool] | None = None,
) -> Result:
    """All ranks call this together. Seconds count from the start of the communicator's timers."""
    comm.timers.is_solving = True
    name, reason = choose_method(problem, options, comm.size)
    require_convex(problem)
    context = Context(problem, comm, solver_settings(options, comm), Certificate(problem, comm))
    log.begin(problem, comm.size)
    run = _Run(name, options, context, log, checkpoints, should_stop)
    log.method(name, run.method.description + (f" ({reason})" if reason else ""))
    target, cause = GapTarget(options.gap, options.abs_gap), ""
    try:
        status = run.iterate(lambda: target.is_met(context.certificate), may_be_unbounded=True)
    except OutOfTime:
        status = "interrupted" if comm.any(interrupts.is_requested()) else "time_limit"
        status = "optimal" if target.is_met(context.certificate) else status
    except Infeasible as verdict:
        if context.certificate.policy:
            raise SolverError(
                "the problem seems infeasible, yet a policy passed its check; it is feasible only "
                "within tolerances, or badly scaled"
            ) from None
        status, cause = "infeasible", str(verdict)
    except Unbounded:
        status, cause = "unbounded", "the objective improves without limit along a feasible ray"
    if status in ("infeasible", "unbounded"):
        context.certificate.withdraw()
    comm.timers.is_solving = False
    run.record()
    result = run.result(status, cause)
    log.end(result)
    if name == "dynamic" and math.isfinite((last := run.history[-1]).primal_residual):
        norms = last.primal_residual, last.dual_residual
        log.note(
            "\nviolations", "in the last iterate: states {:.3g}, controls {:.3g}".format(*norms)
        )
    return result


class _Run:
    def __init__(
        self,
        name: str,
        options: Options,
        context: Context,
        log: Log,
        checkpoints: Checkpoints | None = None,
        should_stop: Callable[[Record], bool] | None = None,
    ) -> None:
        self._should_stop = should_stop
        self._name, self._options, self._context, self._log = name, options, context, log
        self._timers, self._checkpoints = context.comm.timers, checkpoints
        self.history: list[Record] = []
        self._iteration, self._progress = 0, Progress()
        self._state: Any = None
        self._earlier_seconds = 0.0
        with self._timers.measure("setup"):
            if checkpoints and checkpoints.saved:
                self.method = self._resumed(checkpoints.saved)
            else:
                self.method = build_method(name, options, context)

    def result(self, status: str, cause: str = "") -> Result:
        def snapshot() -> Snapshot:
            kept = Snapshot()
            if status not in ("infeasible", "unbounded"):
                self.method.save(self._state, kept)
            return kept

        context = self._context
        found = context.problem, context.certificate, self.history, context.comm.size
        return Result(status, cause, self._name, *found, self.method.share, snapshot)

    def iterate(self, is_finished: Callable[[], bool], may_be_unbounded: bool = False) -> str:
        """Returns the status. Verdicts pass through as exceptions."""
        try:
            return self._loop(is_finished, may_be_unbounded)
        except UnboundedIfFeasible:
            if self._is_feasible():
                raise Unbounded from None
            raise SolverError(
                "the problem is unbounded if it is feasible, and neither a policy nor a proof of "
                "infeasibility was found; --method ef can decide"
            ) from None
        finally:
            self.method.close()

    def record(self) -> Record:
        certificate, sign = self._context.certificate, self._context.problem.sign
        record = Record(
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

    def _resumed(self, saved: SavedRun) -> Method[Any]:
        """Any method can take over a certificate. A state needs the method and bundles it is of."""
        options, context, last = self._options, self._context, saved.history[-1]
        fits = (self._name, options.rho) == (saved.method, saved.options["rho"])
        fits &= options.bundle_size in (None, saved.bundle_size)
        options = replace(options, bundle_size=saved.bundle_size) if fits else options
        method = build_method(self._name, options, context)
        problem, certificate = context.problem, context.certificate
        snapshot = saved.restore(problem, certificate, method.share, fits, context.comm)
        self._state = method.restore(snapshot)
        self.history, self._earlier_seconds = saved.history, last.seconds
        self._iteration = last.iteration
        kept = "" if fits else "; the method or its settings differ, so it starts afresh"
        self._log.note("resumed", f"{saved.path} at iteration {last.iteration}{kept}")
        return method

    def _loop(self, is_finished: Callable[[], bool], may_be_unbounded: bool) -> str:
        options, certificate = self._options, self._context.certificate
        target = GapTarget(options.gap, options.abs_gap)
        schedule, stall = CertificateSchedule(), Stall()
        if self._state is None and not is_finished():
            with self._timers.measure("start"):
                self.method.open()
        if is_finished():
            return "optimal"
        if self._state is None:
            with self._timers.measure("start"):
                self._state, self._progress = self.method.start()
        first_iteration = self._iteration
        step_seconds = certificate_seconds = 0.0
        ray_search_at = self._ray_search_after()
        while True:
            ending, should_save = self._limit_reached(1.2 * (step_seconds + certificate_seconds))
            if self._progress.is_done or stall.has_set_in(
                self._iteration - first_iteration, certificate
            ):
                ending = "converged"
            if not is_finished() and (ending or schedule.is_due(self._iteration, self._progress)):
                began = self._timers.elapsed
                effort = self.method.certify(self._state)
                certificate_seconds = self._timers.elapsed - began
                schedule.record(self._iteration, self._progress, effort, target.excess(certificate))
            self._log.iteration(record := self.record())
            if self._should_stop and self._should_stop(record) and not (ending or is_finished()):
                self.method.certify(self._state)
                ending = "interrupted"
            if is_finished():
                return "optimal"
            lacks_bound = may_be_unbounded and certificate.bound == -math.inf
            is_late = self._iteration - first_iteration >= ray_search_at or ending == "converged"
            if lacks_bound and is_late:
                may_be_unbounded = False
                if self._has_ray():
                    raise UnboundedIfFeasible
            if ending:
                return ending
            if should_save and self._checkpoints:
                self._checkpoints.write_meanwhile(self.result("running"))
            began = self._timers.elapsed
            with self._timers.measure("step"):
                self._state = self.method.balance(self._state)
                self._state, self._progress = self.method.step(self._state)
            step_seconds = self._timers.elapsed - began
            self._iteration += 1

    def _limit_reached(self, seconds_needed: float) -> tuple[str, bool]:
        """The status to end with, if any, and whether a checkpoint is due.

        Time is up while a last certificate still fits, since steps without one are wasted.
        """
        limit, is_due = self._options.max_iterations, self._checkpoints and self._checkpoints.is_due
        own = interrupts.is_requested(), self._context.solver.seconds_left <= seconds_needed, is_due
        is_stopped, is_late, should_save = (
            self._context.comm.reduce(list(map(bool, own)), "max") > 0
        )
        if is_stopped:
            raise OutOfTime
        if limit is not None and self._iteration >= limit:
            return "iteration_limit", False
        return "time_limit" if is_late else "", bool(should_save)

    def _ray_search_after(self) -> int:
        """Iterations with no finite bound: fewer where each is dear next to the search, an LP."""
        if self._name in (*CUTTING, *SPLITTING):
            return 12 if self._name in CUTTING else 300
        return 1 if self._context.problem.has_integers else 30

    def _has_ray(self) -> bool:
        problem = self._context.problem
        is_checked = bool(self._context.comm.any(self.method.share.scenarios))
        is_curved = any("hessian" in stage.varying for stage in problem.stages)
        if is_curved or problem.has_quadratic_rows or problem.has_separable_terms or not is_checked:
            return False
        descent = RAY_DESCENT * problem.largest_cost
        found = self._side_run(
            ray_problem(problem), lambda side: side.objective < -descent or side.bound >= -descent
        )
        return found.objective < -descent

    def _is_feasible(self) -> bool:
        if self._context.certificate.policy:
            return True
        problem = feasibility_problem(self._context.problem)
        return self._side_run(problem, lambda side: side.policy is not None).policy is not None

    def _side_run(self, problem: Problem, is_decided: Callable[[Certificate], bool]) -> Certificate:
        side = Certificate(problem, self._context.comm)
        context = replace(self._context, problem=problem, certificate=side)
        options = replace(
            self._options, rho=None, modulus=None, max_iterations=RAY_SEARCH_ITERATIONS
        )
        side_run = _Run(self._name, options, context, Log(None))
        if side_run.iterate(lambda: is_decided(side)) == "time_limit":
            raise OutOfTime
        return side
