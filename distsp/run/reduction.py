"""A solve on a few scenarios, whose decision is then judged on them all."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from distsp.certificate.certificate import Certificate
from distsp.errors import InputError
from distsp.parallel.communicator import Communicator
from distsp.parallel.snapshot import Share, Snapshot
from distsp.problem.model import CompiledProblem
from distsp.run import driver
from distsp.run.checkpoints import Checkpoints
from distsp.run.log import Log
from distsp.run.options import MethodOptions, Options
from distsp.run.preparation import adjusted
from distsp.run.result import Iteration, Reduction, RunResult, known
from distsp.transforms.fixing import with_first_stage
from distsp.transforms.restriction import restricted
from distsp.transforms.scenario_reduction import forward_selection

SOLVING_SHARE = 0.75  # of the time limit; the rest is kept for judging the decision


def solve_as_asked(
    problem: CompiledProblem,
    options: Options,
    comm: Communicator,
    log: Log,
    checkpoints: Checkpoints,
    should_stop: Callable[[Iteration], bool] | None = None,
) -> RunResult:
    """A user's own run. Collective."""
    if not options.reduce or (problem.scenario_count or math.inf) <= options.reduce:
        return driver.solve(problem, options, comm, log, checkpoints, should_stop, warns=True)
    for name in filter(lambda name: getattr(options, name), ("duals", "nested_risk")):
        raise InputError(f"--reduce does not go with --{name.replace('_', '-')}")
    problem.require_enumerable(comm.size)
    if checkpoints.saved:
        log.note("resumed", "a reduced run keeps no state, so it starts afresh")
    neutral, plain = problem.risk_neutral, replace(options, maximize=False)
    with comm.timers.measure("setup"):
        scenarios, weights, distance = forward_selection(
            neutral, options.reduce, options.seed, comm
        )
    names = [problem.scenario_name(it) for it in scenarios.tolist()]
    smaller = replace(
        restricted(neutral, scenarios, weights)[0],
        scenario_names=names,
        name=f"{problem.name}, reduced",
    )
    limit = options.time_limit and SOLVING_SHARE * options.time_limit
    first = driver.solve(
        adjusted(smaller, plain),
        replace(options, time_limit=limit),
        comm,
        log,
        None,
        should_stop,
        True,
    )
    last, decision = first.history[-1], comm.broadcast(first.root)
    figures = map(known, (last.objective, last.bound, last.gap))
    reduced = Reduction(
        first.status, dict(zip(names, weights.tolist(), strict=True)), distance, *figures
    )
    result = _judged(problem, decision, first, plain, comm)
    record = Iteration(
        0,
        -problem.sign * math.inf,
        problem.sign * result.certificate.objective,
        math.inf,
        comm.timers.elapsed,
        math.nan,
        math.nan,
    )
    result = replace(result, history=[record], reduced=reduced)
    log.judgement(result)
    checkpoints.is_taken_up = bool(result.certificate.policy)
    return result


def _judged(
    problem: CompiledProblem, decision: Any, first: RunResult, options: Options, comm: Communicator
) -> RunResult:
    """The result for all scenarios. It has no bound, since the reduced problem's does not hold."""
    certificate, neutral = Certificate(problem, comm, first.method), problem.risk_neutral
    result = replace(
        first,
        problem=problem,
        certificate=certificate,
        share=Share(range(0)),
        snapshot=Snapshot,
        state_owner=first.method,
    )
    if first.status == "unbounded":
        return replace(
            result,
            status="converged",
            cause="the reduced problem is unbounded, which says nothing of the whole",
        )
    if decision is None:
        return result
    certificate.first_stage = decision
    if first.status == "interrupted":
        return result
    fixed = adjusted(with_first_stage(neutral, decision[: neutral.stages[0].columns]), options)
    defaults = replace(
        options, method="auto", start=None, max_iterations=None, **vars(MethodOptions())
    )
    second = driver.solve(fixed, defaults, comm, Log(None), warns=True)
    if policy := second.certificate.policy:
        certificate.offer_policy(policy, first.method)
        status = "converged" if first.status == "optimal" else first.status
        cause = "the objective holds for all scenarios, but only the reduced problem has a bound"
        return replace(
            result, status="time_limit" if second.status == "time_limit" else status, cause=cause
        )
    if second.status == "infeasible":
        cause = f"with the reduced problem's decision, {second.cause}"
        return replace(result, status="converged", cause=cause, conflict=second.conflict)
    return replace(result, status=second.status, cause=second.cause)
