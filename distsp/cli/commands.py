"""solve, inspect and convert."""

import json
import sys
import warnings
from pathlib import Path

from distsp.cli.arguments import Request
from distsp.cli.shape import shape_of, shape_text
from distsp.errors import InputError, InputWarning
from distsp.examples.catalogue import build_example
from distsp.formats.job import EXAMPLE_PREFIX
from distsp.formats.smps.locate import SmpsFiles, locate, target_files
from distsp.formats.smps.read import read_smps
from distsp.formats.smps.write import write_extensive_form, write_smps
from distsp.formats.text import require_writable
from distsp.parallel.communicator import Communicator
from distsp.problem.model import Problem
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.result import EXIT_CODES
from distsp.run.save import save


def run_command(request: Request, comm: Communicator) -> int:
    if request.command == "solve":
        return _solve(request, comm)
    with comm.agreeing_on_errors():
        if comm.is_first:
            (_inspect if request.command == "inspect" else _convert)(request)
    return 0


def _solve(request: Request, comm: Communicator) -> int:
    options = request.options
    with comm.timers.measure("read"), comm.agreeing_on_errors():
        if options.output and comm.is_first:
            require_writable(options.output, options.overwrite)
        problem = _load(request, show_warnings=comm.is_first)
    stream = sys.stderr if options.json else sys.stdout
    result = solve(problem, options, comm, Log(stream if comm.is_first else None))
    if options.json and comm.is_first:  # before saving, so that a full disk does not lose it
        print(json.dumps(result.summary(), allow_nan=False), flush=True)
    if options.output:
        source = {"problem": request.problem, "parameters": request.parameters}
        save(options.output, result, options, source, comm)
    # A launcher may end all ranks at the first non-zero exit, so none leaves before the save.
    comm.any(False)
    return EXIT_CODES[result.status]


def _inspect(request: Request) -> None:
    problem = _load(request)
    print(json.dumps(shape_of(problem)) if request.options.json else shape_text(problem))


def _convert(request: Request) -> None:
    problem = _load(request)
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


def _load(request: Request, show_warnings: bool = True) -> Problem:
    options, names = request.options, request.problem
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        if len(names) == 1 and names[0].startswith(EXAMPLE_PREFIX):
            if options.sample:
                raise InputError("--sample is for SMPS files; an example takes its size from -p")
            name = names[0].removeprefix(EXAMPLE_PREFIX)
            problem = build_example(name, request.parameters, options.seed)
        else:
            files = locate([Path(name) for name in names])
            if request.parameters:
                raise InputError(f"SMPS files take no parameters: {', '.join(request.parameters)}")
            problem = read_smps(files, options.sample, options.seed)
    for message in dict.fromkeys(str(warning.message) for warning in caught if show_warnings):
        print(f"distsp: warning: {message}", file=sys.stderr)
    return problem.as_maximization() if options.maximize else problem
