"""solve, inspect and convert, and the way to the other commands."""

import json
import shlex
import sys

from distsp import interrupts
from distsp.cli.arguments import Request
from distsp.cli.doctor import doctor
from distsp.cli.loading import load
from distsp.cli.shape import shape_of, shape_text
from distsp.formats.smps.locate import SmpsFiles, target_files
from distsp.formats.smps.write import write_extensive_form, write_smps
from distsp.formats.text import require_writable
from distsp.parallel.communicator import Communicator
from distsp.parallel.placement import crowding, hosts
from distsp.run.checkpoints import Checkpoints, require_output
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.result import EXIT_CODES
from distsp.timing import Timers


def run_command(request: Request, comm: Communicator) -> int:
    if request.command == "solve":
        return _solve(request, comm)
    if request.command == "doctor":
        doctor(request.options, comm)
        return 0
    with comm.agreeing_on_errors():
        if comm.is_first:
            (_inspect if request.command == "inspect" else _convert)(request)
    return 0


def _solve(request: Request, comm: Communicator) -> int:
    options, found, warning = request.options, hosts(comm), ""
    with comm.agreeing_on_errors():
        if comm.is_first:
            require_output(options)
            warning = crowding(found, options.threads)
    with comm.timers.measure("read"):
        problem = load(request, comm)
        source = {"problem": request.problem, "parameters": request.parameters}
        checkpoints = Checkpoints(problem, options, source, comm)
    if warning:
        print(f"distsp: warning: {warning}", file=sys.stderr)
    stream = sys.stderr if options.json else sys.stdout
    log = Log(stream if comm.is_first else None)
    with interrupts.catching(*interrupts.SIGNALS):
        result = solve(problem, options, comm, log, checkpoints)
        if options.json and comm.is_first:  # before saving, so that a full disk does not lose it
            print(json.dumps(result.summary(), allow_nan=False), flush=True)
        if (path := checkpoints.write(result)) and result.status == "interrupted":
            log.note("saved", f"go on with --output {shlex.quote(str(path))} --resume")
        # A launcher may end all ranks at the first non-zero exit, so none leaves before the save.
        comm.any(False)
    return EXIT_CODES[result.status]


def _inspect(request: Request) -> None:
    problem = load(request, Communicator(Timers()))
    print(json.dumps(shape_of(problem)) if request.options.json else shape_text(problem))


def _convert(request: Request) -> None:
    problem = load(request, Communicator(Timers()))
    files = target_files(request.target, problem.name)
    paths = list(files) if isinstance(files, SmpsFiles) else [files]
    for path in paths:
        require_writable(path, request.options.overwrite)
    if isinstance(files, SmpsFiles):
        write_smps(problem, files)
    else:
        write_extensive_form(problem, files)
    names = [str(path) for path in paths]
    print(json.dumps({"files": names}) if request.options.json else "wrote " + ", ".join(names))
