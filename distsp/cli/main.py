"""The entry point: starts the ranks, runs a command, and turns failures into exit codes."""

import atexit
import gc
import signal
import sys
import time
import traceback
from collections.abc import Sequence

from distsp import interrupts
from distsp.cli.arguments import Request, parse
from distsp.cli.streams import muffle_closed_streams
from distsp.collection import lasting
from distsp.console import tell
from distsp.errors import InputError, SolverError
from distsp.parallel.environment import launched_rank, limit_threads
from distsp.parallel.launch import connect
from distsp.timing import Timers

INTERNAL_FAILURE, BAD_INPUT, INTERRUPTED_UNSAVED, BROKEN_PIPE = 1, 2, 130, 141
FIRST_RANK_SECONDS = 2.0  # that the other ranks give the first to print its message


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if arguments[:1] == ["submit"]:
        return _submit(arguments[1:])
    sys.dont_write_bytecode |= launched_rank() > 0  # one rank is enough to fill the caches
    atexit.register(gc.freeze)  # or the exit would walk every object of every library once more
    # SLURM's warning can come while the problem is still being read.
    with interrupts.one_run(), interrupts.catching(signal.SIGUSR1):
        exit_code = _run(arguments)
    muffle_closed_streams()
    return exit_code


def _submit(arguments: list[str]) -> int:
    try:
        limit_threads(1)
        from distsp.cli.submit import submit

        return submit(arguments)
    except BaseException as error:
        message, exit_code = _explain(error)
        _say(message)
        return exit_code


def _run(arguments: list[str]) -> int:
    timers = Timers()
    request: Request | str | InputError
    try:
        request = parse(arguments)
    except InputError as error:
        request = error  # told once MPI is up, since other ranks may have read the job file
    if isinstance(request, str):
        if launched_rank() == 0:
            print(request)
        return 0
    limit_threads(request.options.threads if isinstance(request, Request) else 1)
    try:
        with lasting():
            comm = connect(timers)
    except InputError as error:
        if launched_rank() == 0:
            _say(f"error: {error}")
        else:
            time.sleep(FIRST_RANK_SECONDS)  # or the launcher may end the first before it has spoken
        return BAD_INPUT
    try:
        with comm.agreeing_on_errors():
            if isinstance(request, InputError):
                raise request
        with lasting():
            from distsp.cli.commands import run_command

        return run_command(request, comm)
    except BaseException as error:
        message, exit_code = _explain(error)
        comm.fail(message, exit_code)
        if comm.is_first:
            _say(message)
        return exit_code


def _explain(error: BaseException) -> tuple[str, int]:
    if isinstance(error, InputError):
        return f"error: {error}", BAD_INPUT
    if isinstance(error, SolverError):
        return f"error: {error}", INTERNAL_FAILURE
    if isinstance(error, MemoryError):
        return "error: out of memory; use more nodes, smaller bundles or --sample", INTERNAL_FAILURE
    if isinstance(error, KeyboardInterrupt):
        return "stopped by an interrupt", INTERRUPTED_UNSAVED
    if isinstance(error, BrokenPipeError):
        muffle_closed_streams()
        return "stopped because standard output was closed", BROKEN_PIPE
    return "internal failure\n" + "".join(
        traceback.format_exception(error)
    ).rstrip(), INTERNAL_FAILURE


def _say(message: str) -> None:
    tell(f"distsp: {message}", sys.stderr)
