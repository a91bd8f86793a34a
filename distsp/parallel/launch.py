"""Joining the ranks that a launcher started, or running alone without MPI."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from distsp.errors import InputError
from distsp.parallel.environment import is_on_one_host, launched_rank, launched_tasks

if TYPE_CHECKING:
    from distsp.parallel.communicator import Communicator
    from distsp.timing import Timers

MEMORY_HOOKS = "UCX_MEM_EVENTS"


def mpi_library() -> str | None:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def connect(timers: "Timers", ranks: Any = None) -> "Communicator":
    """Among the ranks of an mpi4py communicator, or else all that were launched."""
    from distsp.parallel.communicator import Communicator

    tasks = launched_tasks()
    # UCX, under many MPI libraries, would take SIGHUP as a request for debug lines.
    os.environ.setdefault("UCX_DEBUG_SIGNO", "0")
    try:
        with _without_memory_hooks(is_wanted=is_on_one_host()):
            from distsp.parallel.mpi import WORLD, MpiCommunicator, is_communicator
    except (ImportError, RuntimeError) as error:  # mpi4py raises the latter for a missing library
        if tasks > 1 or launched_rank():
            raise InputError(
                f"launched as several tasks, but MPI did not load ({str(error).splitlines()[0]}); "
                "load your site's MPI module, or install the 'mpich' extra"
            ) from None
        return Communicator(timers)
    if ranks is not None and not is_communicator(ranks):
        raise InputError(f"comm must be an mpi4py communicator that holds this rank, not {ranks!r}")
    world = WORLD if ranks is None else ranks
    # A shell started by `srun --pty` has a task count, but nobody has launched the other tasks.
    if ranks is None and world.size == 1 < tasks and "SLURM_PTY_PORT" not in os.environ:
        raise InputError(
            f"{tasks} tasks were launched, but each is rank 0 of 1 and would solve it all "
            f"alone. The launcher does not match the MPI library ({mpi_library()}). Use that "
            "library's own mpiexec, or srun with --mpi=pmi2 for MPICH or --mpi=pmix for Open MPI"
        )
    return MpiCommunicator(timers, world) if world.size > 1 else Communicator(timers)


@contextmanager
def _without_memory_hooks(is_wanted: bool) -> Iterator[None]:
    """UCX takes 40 ms to hook the allocator as it loads, for a cache that only a network needs."""
    is_set = is_wanted and MEMORY_HOOKS not in os.environ
    if is_set:
        os.environ[MEMORY_HOOKS] = "no"
    try:
        yield
    finally:
        if is_set:
            del os.environ[MEMORY_HOOKS]
