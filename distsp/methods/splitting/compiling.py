"""Numba's kernels are compiled once and kept on disk, even from a read-only install."""

import math
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from distsp import interrupts
from distsp.collection import without_collection
from distsp.errors import OutOfTime
from distsp.parallel.communicator import Communicator
from distsp.parallel.helper import Helper

KERNELS = "distsp.methods.splitting.kernels"


@without_collection()
def load_kernels(comm: Communicator) -> Any:
    """The first rank fills the cache, and the others then read it."""
    with comm.agreeing_on_errors(reads_files=False):
        if comm.is_first and KERNELS not in sys.modules:
            _fill_cache(comm.timers.deadline)
        elif KERNELS not in sys.modules:  # meanwhile, the part of Numba's start with no kernel
            with suppress(ImportError, AttributeError):
                import_module("numba.core.registry").cpu_target.target_context.refresh()
    with comm.agreeing_on_errors(reads_files=False):
        _import_until(comm.timers.deadline)
    return sys.modules[KERNELS]


def _fill_cache(deadline: float) -> None:
    """Compile in a helper, since a pass of the compiler takes seconds and cannot be stopped. The
    kernels that it has finished stay in the cache for the next run."""
    with suppress(OutOfTime):
        _import_until(-math.inf)
        return
    with suppress(OSError):  # or else the import compiles them here
        helper: Helper[None, None] = Helper(KERNELS)
        try:
            helper.wait_until_ready(deadline)
        finally:
            helper.close()


def _import_until(deadline: float) -> None:
    """Import the kernels. After the deadline, only those in the cache are loaded."""
    from numba.core import event

    class Clock(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if interrupts.is_time_up(deadline):
                raise OutOfTime

        def on_end(self, _: object) -> None:
            return

    with event.install_listener("numba:run_pass", Clock()):
        import_module(KERNELS)


def compiled(signature: str) -> Callable[[Callable[..., Any]], Any]:
    import numba

    def decorate(function: Callable[..., Any]) -> Any:
        # Numba tries the package's folder and the user's cache, and raises if neither is writable.
        for _ in range(2):
            with suppress(RuntimeError, OSError):
                return numba.njit(signature, cache=True, error_model="numpy")(function)
            numba.config.CACHE_DIR = _private_folder()
        return numba.njit(signature, error_model="numpy")(function)

    return decorate


def part_of_kernels(function: Callable[..., Any]) -> Any:
    """Compiled into its callers, so it costs nothing when they come from the cache. It may
    allocate no array, which spares it the counting of references."""
    import numba

    return numba.njit(error_model="numpy", forceinline=True, _nrt=False)(function)


def _private_folder() -> str:
    """Code is loaded from it, so nobody else may write to it."""
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"distsp-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
            return str(folder)
    return ""
