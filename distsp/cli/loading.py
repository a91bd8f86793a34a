"""From a request to a problem. Only the first rank touches SMPS files, however many ranks start."""

import sys
import warnings
from pathlib import Path

from distsp.cli.arguments import Request
from distsp.errors import InputError, InputWarning
from distsp.examples.catalogue import build_example
from distsp.formats.job import EXAMPLE_PREFIX
from distsp.formats.smps.locate import locate
from distsp.formats.smps.read import read_smps
from distsp.formats.text import already_read, read_bytes
from distsp.parallel.communicator import Communicator
from distsp.problem.model import Problem

MESSAGE_BYTES = 2**28


def load(request: Request, comm: Communicator) -> Problem:
    options, names = request.options, request.problem
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        if len(names) == 1 and names[0].startswith(EXAMPLE_PREFIX):
            if options.sample:
                raise InputError("--sample is for SMPS files; an example takes its size from -p")
            name = names[0].removeprefix(EXAMPLE_PREFIX)
            with comm.agreeing_on_errors():
                problem = build_example(name, request.parameters, options.seed)
        else:
            problem = _from_smps(request, comm)
    for message in dict.fromkeys(str(warning.message) for warning in caught if comm.is_first):
        print(f"distsp: warning: {message}", file=sys.stderr)
    return problem.as_maximization() if options.maximize else problem


def _from_smps(request: Request, comm: Communicator) -> Problem:
    files, contents = None, {}
    with comm.agreeing_on_errors():
        if comm.is_first:
            files = locate([Path(name) for name in request.problem])
            if request.parameters:
                raise InputError(f"SMPS files take no parameters: {', '.join(request.parameters)}")
            contents = {path: read_bytes(path) for path in files}
    files = comm.broadcast(files)
    assert files is not None
    contents = {path: _shared(contents.get(path, b""), comm) for path in files}
    with comm.agreeing_on_errors(), already_read(contents):
        return read_smps(files, request.options.sample, request.options.seed)


def _shared(data: bytes, comm: Communicator) -> bytes:
    """In pieces, since some MPI libraries take no message over 2 GB."""
    starts = range(0, comm.broadcast(len(data)), MESSAGE_BYTES)
    return b"".join(comm.broadcast(data[start : start + MESSAGE_BYTES]) for start in starts)
