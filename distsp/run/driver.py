"""A solve from end to end: the units, the method's loop, and the verdict."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, replace

from distsp import interrupts
from distsp.certificate.certificate import Certificate
from distsp.certificate.exceeded_rows import IntegerRowWatch, RowsExceeded
from distsp.certificate.gap import GapTarget
from distsp.certificate.verdicts import Conflict, Infeasible, Unbounded, UnboundedIfFeasible, told
from distsp.context import Context
from distsp.errors import Breakdown, InputError, OutOfTime, SolverError, Unsuitable, warn
from distsp.kernels import library
from distsp.methods.registry import entry_of
from distsp.parallel.communicator import Communicator
from distsp.parallel.memory import MeasuredRoom, Room
from distsp.portfolio.advice import advice
from distsp.portfolio.choice import Choice, choose_method, pausable
from distsp.problem.model import CompiledProblem
from distsp.problem.ranges import Survey
from distsp.problem.units import Units
from distsp.programs.convexity import require_convex
from distsp.run import causes
from distsp.run.checkpoints import Checkpoints
from distsp.run.diagnosis import diagnose
from distsp.run.existence import Existence, may_hide_ray
from distsp.run.log import Log
from distsp.run.loop import CapTooLow, Loop
from distsp.run.migrations import for_units
from distsp.run.options import Options
from distsp.run.prices.duals import duals_of, require_duals
from distsp.run.result import Iteration, RunResult
from distsp.run.seats import holding_seats
from distsp.run.start import open_start
from distsp.solvers.interface import SolverSettings
from distsp.transforms.integer_rows import Side
from distsp.transforms.penalties import without_capped_columns
from distsp.transforms.scaling import in_units, units_of

DUALS_SHARE = 0.1  # of the time limit, which is kept for them


def _follows_clock(options: Options) -> bool:
    return options.balance and options.max_lag > 0


def _has_timed_steps(options: Options) -> bool:
    return _follows_clock(options) and options.max_iterations is None


def solver_settings(options: Options, comm: Communicator) -> SolverSettings:
    return SolverSettings(
        follows_clock=_follows_clock(options),
        has_timed_steps=_has_timed_steps(options),
        name=options.solver,
        threads=options.threads,
        # Rounding the integers moves the objective a little, so leave it some room.
        gap=0.99 * options.gap,
        abs_gap=0.99 * options.abs_gap,
        deadline=comm.timers.started + (options.time_limit or math.inf),
        timers=comm.timers,
    )


def stop_status(comm: Communicator) -> str:
    """The status of a run that is out of time."""
    return "interrupted" if comm.any(interrupts.is_requested()) else "time_limit"


def chosen_method(problem: CompiledProblem, options: Options, room: Room, warns: bool) -> Choice:
    """The method to run. An option that it ignores is no error, since job files are reused."""
    is_counted = options.max_iterations is not None
    choice = choose_method(problem, options.method, options.given(), room, is_counted)
    read = {field.name for field in fields(entry_of(choice.name, problem).settings)}
    if problem.has_integers:
        read.add("heuristics")
        is_free = options.solver == "auto" and options.heuristics and _has_timed_steps(options)
        choice = pausable(choice) if is_free and options.method == choice.name else choice
    for name in sorted(options.given() - read) if warns else ():
        warn(f"{choice.name} ignores --{name.replace('_', '-')} on this problem")
    return choice


def solve(
    problem: CompiledProblem,
    options: Options,
    comm: Communicator,
    log: Log,
    checkpoints: Checkpoints | None = None,
    should_stop: Callable[[Iteration], bool] | None = None,
    warns: bool = False,
) -> RunResult:
    """Seconds count from the start of the communicator's timers. A user's own run `warns` of
    options that it ignores, and explains an infeasibility. Collective."""
    comm.timers.is_solving = True
    comm.timers.limit_to(options.time_limit)
    with comm.agreeing_on_errors():
        library.load()  # now, or a faulty installation would show only deep into a run
    room = MeasuredRoom(comm)
    choice = chosen_method(problem, options, room, warns and comm.is_first)
    require_convex(problem, comm)
    if options.duals:
        require_duals(problem, choice.name, room)
    log.begin(problem, comm.size)
    is_serial = entry_of(choice.name, problem).is_serial and not choice.rivals
    users = 1 if is_serial else comm.size, int(choice.has_concurrent_solvers)
    with holding_seats(problem, options, comm, log, *users):
        return _run(choice, problem, options, room, comm, log, checkpoints, should_stop, warns)


def _run(
    choice: Choice,
    problem: CompiledProblem,
    options: Options,
    room: Room,
    comm: Communicator,
    log: Log,
    checkpoints: Checkpoints | None,
    should_stop: Callable[[Iteration], bool] | None,
    explains: bool,
) -> RunResult:
    name, reason, is_resumed = choice.name, choice.reason, checkpoints and checkpoints.saved
    start = open_start(options.start, problem, comm) if options.start and not is_resumed else None
    with comm.timers.measure("setup"):
        survey = Survey(problem.as_given)
        earlier = start.run.units if start and start.run else None
        units = _first_units(problem, survey, name, checkpoints, earlier, log)
        scaled = in_units(problem, units)
    log.ranges(survey.ranges(), is_scaled=scaled is not problem)
    whole = settings = solver_settings(options, comm)
    if options.duals and options.time_limit and problem.has_integers:  # which seldom end sooner
        settings = replace(whole, deadline=whole.deadline - DUALS_SHARE * options.time_limit)
    context = Context(scaled, comm, settings, Certificate(scaled, comm, name))
    loop = Loop(choice, problem, options, context, log, checkpoints, should_stop)
    target, cause, obstacle, culprit = GapTarget(options.gap, options.abs_gap), "", "", None
    try:
        loop.set_up(start)
        log.method(loop.name, loop.description + (f" ({reason})" if reason else ""))
        status = _iterate(problem, loop, target, may_hide_ray(loop.presolved, survey, comm), log)
    except OutOfTime:
        status = stop_status(comm)
    except Unsuitable as refusal:
        raise InputError(f"{refusal}{advice(problem, room, name)}") from None
    except Breakdown as failure:
        if not (loop.context.certificate.policy or loop.context.certificate.bound > -math.inf):
            raise
        status, obstacle = "converged", str(failure)
    except Infeasible as verdict:
        if loop.context.certificate.policy:
            raise SolverError(
                "the problem seems infeasible, yet a policy passed its check; it is feasible only "
                "within tolerances, or badly scaled"
            ) from None
        status, cause, culprit = "infeasible", str(verdict), verdict.scenario
    except Unbounded as verdict:
        status, cause = "unbounded", causes.RAY + str(verdict)
    if loop.watch and status not in ("infeasible", "unbounded"):
        with suppress(RowsExceeded):  # by a policy of a step that was cut short
            loop.watch.check(loop.context.certificate)
    certificate, conflict, duals = loop.context.certificate, tuple[Conflict, ...](), None
    if status == "infeasible" and explains:
        conflict = diagnose(scaled, comm, whole, culprit)
        cause += told(conflict)
    elif options.duals and status not in ("unbounded", "interrupted"):
        duals = duals_of(problem, loop.context._replace(solver=whole))
    if status in ("infeasible", "unbounded"):
        loop.withdraw()
    elif target.is_met(certificate):
        status = "optimal"
    elif status == "converged":
        cause = causes.gap_left(loop.name, problem, certificate, target, survey, obstacle, room)
    else:
        cause = causes.unproven_paths(loop.name, certificate)
    comm.timers.is_solving = False
    loop.record()
    result = replace(loop.result(status, cause), duals=duals, conflict=conflict)
    log.end(result)
    text, last = entry_of(name).violations * (loop.name == name), loop.history[-1]
    if text and math.isfinite(last.primal_residual):
        log.note("\nviolations", "in the last iterate: " + text.format(*last[-2:]))
    return result


def _first_units(
    problem: CompiledProblem,
    survey: Survey,
    name: str,
    checkpoints: Checkpoints | None,
    earlier: Units | None,
    log: Log,
) -> Units | None:
    """The units to solve in. A resumed run keeps those of its state, and so does a start from
    an `earlier` run while they suit the data."""
    saved = checkpoints.saved if checkpoints else None
    earlier = earlier if earlier and earlier.suits(survey.typical_sizes()) else None
    units = (saved.units if saved else earlier) or units_of(problem, survey)
    if checkpoints and saved:
        checkpoints.saved, units = for_units(saved, units, survey)
        if not checkpoints.saved.is_trusted:
            log.note(
                "warning", f"{saved.path} was made without scaling, so its bound is proven anew"
            )
    # With no bound, nothing would show that a cap is too low.
    return replace(units, cap=math.inf) if units and entry_of(name).own_sample else units


def _iterate(
    problem: CompiledProblem, loop: Loop, target: GapTarget, hides_rays: bool, log: Log
) -> str:
    """Run the loop under ever higher caps on the penalties, until one is high enough."""
    exceeded: set[Side] = set()
    while True:
        context = loop.context
        scaled, existence, paid = context.problem, Existence(loop), 0.0
        loop.watch = IntegerRowWatch(scaled, context.comm)
        try:
            if existence.has_ray(scaled) if hides_rays else existence.has_plain_ray(loop.presolved):
                raise UnboundedIfFeasible
            status = _until_rows_hold(loop, target, None if hides_rays else existence, exceeded)
            if status == "converged" and not context.certificate.estimate:
                existence.look_for_infeasibility()  # a method can also come to rest because of it
            return status
        except (Unbounded, UnboundedIfFeasible) as verdict:
            if scaled.nested_risk and not existence.has_ray(scaled):
                raise SolverError(causes.UNBOUNDED_NODE) from None
            unpaid = without_capped_columns(scaled, context.comm)
            if unpaid is scaled or existence.has_ray(unpaid):
                caveat = "" if isinstance(verdict, Unbounded) else existence.shown_feasible()
                raise Unbounded(caveat) from None
        except CapTooLow:
            paid = context.certificate.best_under_cap.paid
            hides_rays = hides_rays and context.certificate.bound == -math.inf
        assert scaled.units
        log.note("penalties", "some are worth paying, so the cap on them is raised")
        loop.start_over(in_units(problem, scaled.units.with_higher_cap(paid)))


def _until_rows_hold(
    loop: Loop, target: GapTarget, existence: Existence | None, exceeded: set[Side]
) -> str:
    """Run the loop, and again for as long as its policies exceed further integer rows."""
    while True:
        try:
            if exceeded:
                return loop.iterate_on_digits(exceeded, target.is_in_reach)
            return loop.iterate(target.is_in_reach, existence.has_ray if existence else None)
        except RowsExceeded as found:
            if found.sides <= exceeded:
                raise Breakdown(causes.EXCEEDED) from None
            exceeded |= found.sides
