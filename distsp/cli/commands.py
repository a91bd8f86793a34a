"""solve, inspect and convert, and the way to the other commands."""

import json
import shlex
import sys
from pathlib import Path
from typing import Any

from distsp import interrupts
from distsp.cli.arguments import Request
from distsp.cli.batch_script import leave_requeue_mark
from distsp.cli.streams import (
    muffle_closed_streams,
    stdout_kept_clear,
    warnings_told_at_once,
    warnings_told_once,
)
from distsp.collection import lasting
from distsp.console import tell, tell_warning, was_cut_off
from distsp.errors import InputError, OutOfTime
from distsp.formats.output import Output
from distsp.formats.smps.locate import SmpsFiles, target_files
from distsp.formats.source import Problem
from distsp.loading import open_source
from distsp.parallel.communicator import Communicator
from distsp.parallel.placement import crowding, hosts
from distsp.problem.model import CompiledProblem
from distsp.run.checkpoints import Checkpoints, require_output
from distsp.run.driver import stop_status
from distsp.run.log import Log
from distsp.run.preparation import prepare
from distsp.run.reduction import solve_as_asked
from distsp.run.result import EXIT_CODES, UNREAD, unread_summary
from distsp.run.write_back import finish
from distsp.timing import Timers
from distsp.transforms.widening import with_kinks_as_rows


def run_command(request: Request, comm: Communicator) -> int:
    if request.command in ("solve", "evaluate"):
        comm.timers.limit_to(request.options.time_limit)
        exit_code = (_solve if request.command == "solve" else _evaluate)(request, comm)
        comm.close_tables()
        if request.command == "solve" and exit_code == EXIT_CODES["interrupted"] and comm.is_first:
            leave_requeue_mark()
        # A launcher may end all ranks at the first non-zero exit, so none leaves before the rest.
        comm.any(False)
        return exit_code
    if request.command == "doctor":
        from distsp.cli.doctor import doctor

        doctor(request.options, comm)
        return 0
    with comm.agreeing_on_errors():
        if comm.is_first:
            {"inspect": _inspect, "convert": _convert, "report": _report}[request.command](request)
    return 0


def _load(request: Request, comm: Communicator) -> tuple[Problem, CompiledProblem]:
    with (
        comm.timers.measure("read"),
        warnings_told_once(comm.is_first),
        stdout_kept_clear(request.options.json),
        lasting(),
    ):
        source = open_source(
            request.problem,
            request.parameters,
            request.model_flags,
            request.options.overwrite or request.options.resume,
        )
        return source, prepare(source, request.options, comm)


def _log(request: Request, comm: Communicator) -> Log:
    stream = sys.stderr if request.options.json else sys.stdout
    return Log(stream if comm.is_first else None)


def _solve(request: Request, comm: Communicator) -> int:
    options, found, warning = request.options, hosts(comm), ""
    with comm.agreeing_on_errors():
        if comm.is_first:
            require_output(options)
            warning = crowding(found, options.threads)
    # For speed-up tables: the seconds that imports took, and whether ranks had to share cores.
    facts = {"started_after": comm.timers.elapsed, "is_crowded": bool(warning)}
    facts |= {name: getattr(request, name) for name in ("problem", "parameters", "model_flags")}
    log = _log(request, comm)
    with interrupts.catching(*interrupts.TERMINATIONS), log.ticking(comm.timers):
        try:
            source, problem = _load(request, comm)
        except OutOfTime:
            summary = unread_summary(
                stop_status(comm), options.method, comm.timers.elapsed, comm.size
            )
            return _tell_unread(summary, request, comm)
        with comm.timers.measure("read"):
            checkpoints = Checkpoints(problem, options, facts, comm)
        if warning:
            tell_warning(warning)
        with interrupts.catching(*interrupts.SIGNALS), warnings_told_at_once():
            result = solve_as_asked(problem, options, comm, log, checkpoints)
            if options.json and comm.is_first:  # before saving, so that a full disk cannot lose it
                tell(json.dumps(result.summary(), allow_nan=False), sys.stdout)
            is_stopped = result.status == "interrupted" or comm.any(was_cut_off())
            if options.output or is_stopped:
                path = checkpoints.write(result)
            if is_stopped:
                _tell_saved(path, log)
    muffle_closed_streams()
    with stdout_kept_clear(options.json):
        finish(source, result, comm)
    return EXIT_CODES["interrupted" if is_stopped else result.status]


def _tell_saved(path: Path, log: Log) -> None:
    advice = f"go on with --output {shlex.quote(str(path))} --resume"
    log.note("saved", advice)
    if was_cut_off():
        tell(f"distsp: its output was closed, so the run has saved; {advice}", sys.stderr)


def _tell_unread(summary: dict[str, Any], request: Request, comm: Communicator) -> int:
    _log(request, comm).note("status", f"{summary['status']}: {UNREAD}")
    if request.options.json and comm.is_first:
        tell(json.dumps(summary), sys.stdout)
    return EXIT_CODES[summary["status"]]


def _evaluate(request: Request, comm: Communicator) -> int:
    from distsp.cli.evaluation_text import evaluation_text
    from distsp.evaluation.evaluate import evaluate, require_evaluable, unread
    from distsp.evaluation.history import read_history
    from distsp.evaluation.simulation import TRAJECTORY_HEADER, trajectory_rows
    from distsp.formats.decisions import read_decision
    from distsp.formats.spreadsheet import write_csv

    options, decision, history = request.options, None, None
    require_evaluable(options)
    with comm.agreeing_on_errors():
        for path in filter(None, (options.csv, options.trajectories) if comm.is_first else ()):
            Output.checked(path, options.overwrite)
        if (
            options.csv
            and options.trajectories
            and options.csv.resolve() == options.trajectories.resolve()
        ):
            raise InputError(f"{options.csv} is named twice; choose another name to write to")
        if comm.is_first and options.history:
            history = read_history(options.history)
        if comm.is_first and options.decision:
            decision = read_decision(options.decision)
    with (log := _log(request, comm)).ticking(comm.timers):
        try:
            source, problem = _load(request, comm)
        except OutOfTime:
            return _tell_unread(unread(comm).summary(), request, comm)
        is_speaker = comm.is_first and not options.replications  # which repeat the reading's
        with warnings_told_once(is_speaker), stdout_kept_clear(options.json):
            decision, history = comm.broadcast((decision, history))
            found = evaluate(source, problem, decision, options, comm, log, history)
    with comm.agreeing_on_errors():
        if comm.is_first:
            text = "\n" * (not options.decision) + evaluation_text(found)
            tell(json.dumps(found.summary(), allow_nan=False) if options.json else text, sys.stdout)
        if comm.is_first and options.csv and found.costs is not None:
            assert found.probabilities is not None
            names = found.scenario_names or range(1, len(found.costs) + 1)
            rows = zip(names, found.probabilities.tolist(), found.costs.tolist(), strict=True)
            write_csv(
                Output(options.csv, options.overwrite),
                ("scenario", "probability", "objective"),
                rows,
            )
        if comm.is_first and options.trajectories and found.simulation:
            write_csv(
                Output(options.trajectories, options.overwrite),
                TRAJECTORY_HEADER,
                trajectory_rows(found.simulation),
            )
    return EXIT_CODES["interrupted" if comm.any(was_cut_off()) else found.status]


def _inspect(request: Request) -> None:
    from distsp.cli.shape import shape_of, shape_text

    _, problem = _load(request, Communicator(Timers()))
    print(json.dumps(shape_of(problem)) if request.options.json else shape_text(problem))


def _convert(request: Request) -> None:
    from distsp.formats.smps.write import write_extensive_form, write_smps

    if request.options.nested_risk:
        raise InputError("neither SMPS nor MPS can hold --nested-risk")
    problem = with_kinks_as_rows(_load(request, Communicator(Timers()))[1])
    files = target_files(request.target, problem.name)
    paths = list(files) if isinstance(files, SmpsFiles) else [files]
    for path in paths:
        Output.checked(path, request.options.overwrite)
    if isinstance(files, SmpsFiles):
        write_smps(problem, files, request.options.overwrite)
    else:
        write_extensive_form(problem, files, request.options.overwrite)
    _tell_written(paths, request)


def _report(request: Request) -> None:
    from distsp.reporting.report import write_report

    options, runs = request.options, [Path(name) for name in request.problem]
    _tell_written(write_report(runs, options.output, options.csv, options.overwrite), request)


def _tell_written(paths: list[Path], request: Request) -> None:
    names = [str(path) for path in paths]
    print(json.dumps({"files": names}) if request.options.json else "wrote " + ", ".join(names))
