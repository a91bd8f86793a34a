"""Numba's kernels are compiled once and kept on disk, even from a read-only install."""

import fcntl
import math
import os
import stat
import subprocess
import sys
import tempfile
import threading
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from distsp import interrupts
from distsp.collection import without_collection
from distsp.errors import OutOfTime
from distsp.parallel.communicator import Communicator
from distsp.parallel.helper import POLL_SECONDS, Helper

_TRIES: Counter[str] = Counter()  # to load a module from the cache
_COMPILERS: list[subprocess.Popen[bytes]] = []  # one that is dropped while it runs gives a warning
_IMPORTING = threading.RLock()  # Numba's listeners and context are the whole process's
# Python never calls a part of a kernel, so it needs no wrappers.
_PART = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


@without_collection()
def load_kernels(module: str, comm: Communicator) -> Any:
    """The first rank fills the cache, and the others then read it. Where each host has a cache of
    its own, one rank on each fills that."""
    with comm.timers.compiling():
        with comm.agreeing_on_errors(reads_files=False):
            if comm.is_first and module not in sys.modules:
                _fill_cache(module, comm.timers.deadline)
            elif module not in sys.modules:  # meanwhile, as much as the cache already holds
                with suppress(OutOfTime):
                    _import_until(module, -math.inf)
        with comm.agreeing_on_errors(reads_files=False):
            with suppress(OutOfTime):
                _import_until(module, -math.inf)
            if module not in sys.modules:
                with _alone_on_host(module, comm.timers.deadline):
                    _import_until(module, comm.timers.deadline)
    return import_module(module)  # which waits for another thread's import


def is_loaded(module: str) -> bool:
    """Load kernels that a run can do without, if they are in the cache. Otherwise one process on
    the machine compiles them, and goes on after a short run has ended."""
    if module in sys.modules or not (folder := _private_folder()):
        return module in sys.modules
    with suppress(OSError), Path(folder, f"{module}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        if _TRIES[module] < 2:  # before and after compiling; a cache that cannot be filled stays so
            _TRIES[module] += 1
            with suppress(OutOfTime), without_collection():
                _import_until(module, -math.inf)
            if module not in sys.modules and _TRIES[module] == 1:
                _compile_apart(module, lock)
    return module in sys.modules


@contextmanager
def _alone_on_host(module: str, deadline: float) -> Iterator[None]:
    with ExitStack() as stack:
        with suppress(OSError):  # with no lock to be had, each rank compiles
            folder = _private_folder()
            lock = folder and stack.enter_context(Path(folder, f"{module}.lock").open("w"))
            while lock and not _is_locked_by(lock):
                if interrupts.is_time_up(deadline):
                    raise OutOfTime
                time.sleep(POLL_SECONDS)
        yield


def _is_locked_by(lock: IO[str]) -> bool:
    """Take the lock, unless another process has it."""
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _compile_apart(module: str, lock: IO[str]) -> None:
    """The process inherits the lock, and holds it to its end."""
    if not _is_locked_by(lock):  # another rank is looking at the cache, or has begun
        _TRIES[module] -= 1
        return
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    streams: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    command = [sys.executable, "-c", f"import gc; gc.disable(); import {module}"]
    _COMPILERS.append(
        subprocess.Popen(
            command, pass_fds=[lock.fileno()], env=environment, start_new_session=True, **streams
        )
    )


def _fill_cache(module: str, deadline: float) -> None:
    """Compile in a helper, since a pass of the compiler takes seconds and cannot be stopped. The
    kernels that it has finished stay in the cache for the next run."""
    with suppress(OutOfTime):
        _import_until(module, -math.inf)
        return
    with suppress(OSError):  # or else the import compiles them here
        helper: Helper[None, None] = Helper(module)
        try:
            helper.wait_until_ready(deadline)
        finally:
            helper.close()


def _import_until(module: str, deadline: float) -> None:
    """Import the kernels. After the deadline, only those in the cache are loaded."""
    from numba.core import event

    class Clock(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if interrupts.is_time_up(deadline):
                raise OutOfTime

        def on_end(self, _: object) -> None:
            return

    with _IMPORTING, ExitStack() as stack:
        for kind in ("numba:compile", "numba:run_pass"):  # the first follows a miss in the cache
            stack.enter_context(event.install_listener(kind, Clock()))
        if deadline == -math.inf:
            stack.enter_context(_without_compiler())
        import_module(module)


@contextmanager
def _without_compiler() -> Iterator[None]:
    """Before it reads its cache, Numba imports all that it can compile, which takes as long as the
    rest of the loading. Code that is already compiled needs only its runtime."""
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    context = cpu_target.target_context
    context.refresh = lambda: rtsys.initialize(context)
    try:
        yield
    finally:
        del context.refresh


def compiled(signature: Any, allocates: bool = True) -> Callable[[Callable[..., Any]], Any]:
    import numba

    options = {"error_model": "numpy", "_nrt": allocates}

    def decorate(function: Callable[..., Any]) -> Any:
        # Numba tries the package's folder and the user's cache, and raises if neither is writable.
        for _ in range(2):
            with suppress(RuntimeError, OSError):
                return numba.njit(signature, cache=True, **options)(function)
            numba.config.CACHE_DIR = _private_folder()
        return numba.njit(signature, **options)(function)

    return decorate


def inlined(function: Callable[..., Any]) -> Any:
    """Compiled into its callers, so it costs nothing when they come from the cache. It may
    allocate no array, which spares it the counting of references."""
    import numba

    return numba.njit(forceinline=True, **_PART)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """The same, but one copy serves all callers, which is quicker to compile."""
    import numba

    return numba.njit(**_PART)(function)


def digest_of(file: str, *modules: str) -> int:
    """A number that changes with any of these modules beside a file."""
    return zlib.crc32(b"".join(Path(file).with_stem(name).read_bytes() for name in modules))


def _private_folder() -> str:
    """Code is loaded from it, so nobody else may write to it."""
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"distsp-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
            return str(folder)
    return ""
