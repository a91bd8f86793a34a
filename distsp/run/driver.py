"""The loop that every method runs in."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from distsp.bounds.certificate import Certificate
from distsp.bounds.verdicts import Infeasible, OutOfTime, Unbounded, UnboundedIfFeasible
from distsp.errors import SolverError
from distsp.methods.method import Context, Method, Progress
from distsp.parallel.communicator import Communicator
from distsp.problem.convexity import require_convex
from distsp.problem.model import Problem
from distsp.problem.rays import feasibility_problem, ray_problem
from distsp.run.choice import build_method, choose_method
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.run.result import Record, Result
from distsp.run.stopping import CertificateSchedule, GapTarget, Stall
from distsp.solvers.interface import SolverSettings

# Iterations with no finite bound. The rays are an LP, which is cheap next to a sweep of MILPs.
RAY_SEARCH_AFTER, INTEGER_RAY_SEARCH_AFTER = 30, 1
RAY_SEARCH_ITERATIONS = 500
RAY_DESCENT = 1e-4  # of the largest cost: well above what the feasibility tolerance could fake


def solve(problem: Problem, options: Options, comm: Communicator, log: Log) -> Result:
    """All ranks call this together. Seconds count from the start of the communicator's timers."""
    problem.require_enumerable(comm.size)
    require_convex(problem)
    name, reason = choose_method(problem, options)
    settings = SolverSettings(
        name=options.solver,
        threads=options.threads,
        # Rounding the integers moves the objective a little, so leave it some room.
        gap=0.99 * options.gap,
        abs_gap=0.99 * options.abs_gap,
        deadline=comm.timers.started + (options.time_limit or math.inf),
        timers=comm.timers,
    )
    context = Context(problem, comm, settings, Certificate(problem, comm))
    run = _Run(name, options, context, log)
    log.begin(problem, comm.size)
    log.method(name, run.method.description + (f" ({reason})" if reason else ""))
    target, cause = GapTarget(options.gap, options.abs_gap), ""
    try:
        status = run.iterate(lambda: target.is_met(context.certificate), may_be_unbounded=True)
    except OutOfTime:
        status = "optimal" if target.is_met(context.certificate) else "time_limit"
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
    run.record()
    result = Result(status, cause, name, problem, context.certificate, run.history, comm.size)
    log.end(result)
    return result


class _Run:
    def __init__(self, name: str, options: Options, context: Context, log: Log) -> None:
        self._name, self._options, self._context, self._log = name, options, context, log
        self._timers = context.comm.timers
        with self._timers.measure("setup"):
            self.method: Method[Any] = build_method(name, options, context)
        self.history: list[Record] = []
        self._iteration, self._progress = 0, Progress()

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
            self._timers.elapsed,
            self._progress.primal_residual,
            self._progress.dual_residual,
        )
        self.history[self._iteration :] = [record]
        return record

    def _loop(self, is_finished: Callable[[], bool], may_be_unbounded: bool) -> str:
        options, certificate = self._options, self._context.certificate
        target = GapTarget(options.gap, options.abs_gap)
        schedule, stall = CertificateSchedule(), Stall()
        with self._timers.measure("start"):
            state, self._progress = self.method.start()
        step_seconds = certificate_seconds = 0.0
        has_integers = self._context.problem.has_integers
        ray_search_at = INTEGER_RAY_SEARCH_AFTER if has_integers else RAY_SEARCH_AFTER
        while True:
            ending = self._limit_reached(1.2 * (step_seconds + certificate_seconds))
            if self._progress.is_done or stall.has_set_in(self._iteration, certificate):
                ending = "converged"
            if not is_finished() and (ending or schedule.is_due(self._iteration, self._progress)):
                began = self._timers.elapsed
                effort = self.method.certify(state)
                certificate_seconds = self._timers.elapsed - began
                schedule.record(self._iteration, self._progress, effort, target.excess(certificate))
            self._log.iteration(self.record())
            if is_finished():
                return "optimal"
            lacks_bound = may_be_unbounded and certificate.bound == -math.inf
            if lacks_bound and self._iteration == ray_search_at and self._has_ray():
                raise UnboundedIfFeasible
            if ending:
                return ending
            began = self._timers.elapsed
            with self._timers.measure("step"):
                state, self._progress = self.method.step(state)
            step_seconds = self._timers.elapsed - began
            self._iteration += 1

    def _limit_reached(self, seconds_needed: float) -> str:
        """Time is up while a last certificate still fits, since steps without one are wasted."""
        limit, solver = self._options.max_iterations, self._context.solver
        if limit is not None and self._iteration >= limit:
            return "iteration_limit"
        is_timed = math.isfinite(solver.deadline)
        if is_timed and self._context.comm.any(solver.seconds_left <= seconds_needed):
            return "time_limit"
        return ""

    def _has_ray(self) -> bool:
        problem = self._context.problem
        if any("hessian" in stage.varying for stage in problem.stages):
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
        options = replace(self._options, rho=None, max_iterations=RAY_SEARCH_ITERATIONS)
        side_run = _Run(self._name, options, context, Log(None))
        if side_run.iterate(lambda: is_decided(side)) == "time_limit":
            raise OutOfTime
        return side
