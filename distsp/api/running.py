"""solve, evaluate and report."""

import os
import signal
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from distsp import interrupts
from distsp.api.problems import PathName, load
from distsp.api.result import Result, public_result, unread_result
from distsp.console import tell, was_cut_off
from distsp.errors import InputError, OutOfTime, suggestion
from distsp.evaluation import evaluate as evaluation
from distsp.evaluation.evaluate import Evaluation
from distsp.evaluation.history import History, read_history
from distsp.formats.decisions import Decision, checked_values, read_decision
from distsp.formats.source import Problem
from distsp.parallel.communicator import Communicator
from distsp.parallel.launch import connect
from distsp.reporting.report import write_report
from distsp.run import driver
from distsp.run.checkpoints import Checkpoints, require_output
from distsp.run.log import Log
from distsp.run.options import OPTION_FIELDS, Options, options_of
from distsp.run.preparation import prepare
from distsp.run.reduction import solve_as_asked
from distsp.run.result import EXIT_CODES, Iteration, RunResult
from distsp.run.write_back import finish
from distsp.solvers.routes import release_threads
from distsp.timing import Timers

COMMAND_LINE_ONLY = {"json", "csv", "decision", "trajectories"}


def solve(
    problem: Problem | PathName,
    method: str = "auto",
    gap: float = 1e-4,
    *,
    comm: Any = None,
    callback: Callable[[Iteration], object] | None = None,
    log: bool = False,
    start: Result | Mapping[str, float] | PathName | None = None,
    **options: Any,
) -> Result:
    """Solve a problem to a proven gap. All ranks of `comm`, by default all that were launched, call
    this together.

    `callback` gets each iteration, and stops the run by returning True on any rank. `start` is
    a decision or an earlier run to begin at. The other keywords are the command line's options,
    with _ for -.
    """
    settings = checked_options("solve", {"method": method, "gap": gap, **options})
    source = checked_source(problem)
    if isinstance(start, str | os.PathLike):
        settings = replace(settings, start=Path(start))
    elif start is not None:
        settings = replace(settings, start=Decision(checked_decision(start).values))
    with _session(comm, settings) as ranks:
        shown = _log(log, ranks)
        with interrupts.catching(*interrupts.TERMINATIONS), shown.ticking(ranks.timers):
            with ranks.agreeing_on_errors():
                if ranks.is_first:
                    require_output(settings)
            with ranks.timers.measure("read"):
                try:
                    compiled = prepare(source, settings, ranks)
                except OutOfTime:
                    return unread_result(driver.stop_status(ranks), settings.method, ranks)
                named = {"problem": [compiled.name], "parameters": {}, "model_flags": []}
                checkpoints = Checkpoints(compiled, settings, named, ranks)

            failures: list[BaseException] = []

            def should_stop(record: Iteration) -> bool:
                try:
                    is_enough = bool(callback and callback(record))
                except (Exception, SystemExit) as error:  # raised again once the run has saved
                    failures.append(error)
                    is_enough = True
                return ranks.any(is_enough)

            watcher = should_stop if ranks.any(callback) else None
            with interrupts.catching(*interrupts.SIGNALS):
                found = solve_as_asked(compiled, settings, ranks, shown, checkpoints, watcher)
                _save(found, settings, checkpoints, ranks)
        if failures:
            raise failures[0]
        finish(source, found, ranks)
        return public_result(found, settings, ranks)


def evaluate(
    problem: Problem | PathName,
    decision: Result | Mapping[str, float] | PathName | None = None,
    *,
    history: History | PathName | None = None,
    comm: Any = None,
    log: bool = False,
    **options: Any,
) -> Evaluation:
    """The cost of a first-stage decision. With none, that of the best one, with the values of the
    stochastic solution and of perfect information. Collective.

    The policy of an `sddp` run is simulated, on random paths or on those of a `history`.
    """
    settings, source = checked_options("evaluate", options), checked_source(problem)
    evaluation.require_evaluable(settings)
    with _session(comm, settings) as ranks, (shown := _log(log, ranks)).ticking(ranks.timers):
        given = None
        with ranks.agreeing_on_errors():
            if ranks.is_first and decision is not None:
                given = checked_decision(decision)
            if isinstance(history, str | os.PathLike):
                history = read_history(Path(history)) if ranks.is_first else None
        try:
            given, paths = ranks.broadcast((given, history))
            compiled = prepare(source, settings, ranks)
        except OutOfTime:
            return evaluation.unread(ranks)
        return evaluation.evaluate(source, compiled, given, settings, ranks, shown, paths)


def report(
    *runs: PathName,
    output: PathName | None = None,
    csv: PathName | None = None,
    overwrite: bool = False,
    comm: Any = None,
) -> None:
    """Write run files as one HTML page, or one run's solution as CSV. All ranks call this
    together, and the first writes."""
    page, table = (Path(name) if name else None for name in (output, csv))
    with _session(comm, Options(), is_run=False) as ranks, ranks.agreeing_on_errors():
        if ranks.is_first:
            write_report([Path(run) for run in runs], page, table, overwrite)


def _save(found: RunResult, options: Options, checkpoints: Checkpoints, comm: Communicator) -> None:
    """A program that is being ended may not get to keep its result, so the run is kept for it."""
    is_ending = comm.any(interrupts.has_received(*interrupts.ENDINGS) or was_cut_off())
    if options.output or is_ending:
        path = checkpoints.write_meanwhile(found, "the result is returned all the same")
        if path and not options.output and comm.is_first:
            tell(f"distsp: the run was stopped, and is saved as {path}", sys.stderr)


@contextmanager
def _session(comm: Any, options: Options, is_run: bool = True) -> Iterator[Communicator]:
    ranks = connect(Timers(), comm)
    if is_run and (number := int(ranks.reduce(interrupts.held_ending(), "max"))):
        if ranks.is_first:
            tell(f"distsp: no run starts after {signal.Signals(number).name}", sys.stderr)
        ranks.close()
        raise SystemExit(EXIT_CODES["interrupted"])
    ranks.timers.limit_to(options.time_limit)
    with interrupts.one_run():
        try:
            with threadpool_limits(options.threads):
                yield ranks
        except BaseException as error:
            # An exception on some ranks only would leave the others waiting for ever.
            ranks.fail("".join(traceback.format_exception(error)).rstrip(), 1)
            raise
        else:
            ranks.close()
        finally:
            release_threads()
            interrupts.pass_on_endings()


def checked_options(command: str, given: Mapping[str, Any]) -> Options:
    known = options_of(command) - COMMAND_LINE_ONLY
    for name in sorted(given.keys() - known):
        raise InputError(f"{command} has no option '{name}'{suggestion(name, known)}")
    kinds = {name: OPTION_FIELDS[name].metadata["kind"] for name in given}
    return Options(**{n: kinds[n].checked(v, n) for n, v in given.items() if v is not None})


def checked_source(problem: object) -> Problem:
    if isinstance(problem, str | os.PathLike):
        return load(problem)
    if not isinstance(problem, Problem):
        raise InputError(
            f"expected a distsp.Problem or a file name, not {type(problem).__name__}; "
            "see distsp.from_scenarios"
        )
    return problem


def checked_decision(given: Result | Mapping[str, float] | PathName) -> Decision:
    if isinstance(given, str | os.PathLike):
        return read_decision(Path(given))
    if isinstance(given, Result):
        if given._decision is None:
            raise InputError(f"the result holds no decision: its run ended as {given.status}")
        return given._decision
    if not hasattr(given, "items"):
        raise InputError("the decision must be a result, a file name or a dict of values by name")
    return Decision(checked_values(given.items(), "the decision"))


def _log(is_wanted: bool, ranks: Communicator) -> Log:
    return Log(sys.stdout if is_wanted and ranks.is_first else None)
