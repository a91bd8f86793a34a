"""Signals that ask a run to save and stop. To the solvers, that is the same as time being up."""

import contextlib
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from types import FrameType
from typing import ParamSpec, TypeVar

from distsp.errors import OutOfTime

TERMINATIONS = (signal.SIGTERM, signal.SIGUSR1)  # while reading, Ctrl-C keeps its usual meaning
SIGNALS = (*TERMINATIONS, signal.SIGINT)
ECHO_SECONDS = 1.0  # within this, a second Ctrl-C is the launcher repeating the first
ALARM = signal.SIGURG  # which is ignored by default, so a late one does no harm
LOOK_SECONDS = 0.05  # between a watchdog's looks at the clock

Answer = TypeVar("Answer")
Arguments = ParamSpec("Arguments")

_received: list[tuple[int, float]] = []
_recalls: list[Callable[[], bool]] = []


def is_requested() -> bool:
    return bool(_received) or (bool(_recalls) and any(is_due() for is_due in _recalls[:]))


def request(number: int, frame: object = None) -> None:
    _received.append((number, time.monotonic()))


def is_time_up(deadline: float) -> bool:
    """The deadline is on the clock of time.perf_counter."""
    return is_requested() or time.perf_counter() >= deadline


def _on_signal(number: int, frame: object) -> None:
    since = time.monotonic() - ECHO_SECONDS
    if number == signal.SIGINT and any(n == number and at < since for n, at in _received):
        raise KeyboardInterrupt
    request(number)


@contextmanager
def catching(*numbers: int) -> Iterator[None]:
    """Meanwhile these signals only make a request, though a second Ctrl-C stops at once."""
    before = {number: signal.signal(number, _on_signal) for number in numbers if _is_main()}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
        _received.clear()


@contextmanager
def recalled_when(is_due: Callable[[], bool]) -> Iterator[None]:
    """Within the block, work also stops once the condition holds. It must then go on holding."""
    _recalls.append(is_due)
    try:
        yield
    finally:
        _recalls.remove(is_due)


@contextmanager
def cutting_short(deadline: float) -> Iterator[None]:
    """Raise OutOfTime within the block once time is up, whatever Python code is running.

    This is for work that can be thrown away and has no collectives, such as users' model code.
    Only the main thread can be interrupted.
    """
    if not _is_main():
        yield
        return
    is_over, is_armed = threading.Event(), True

    def watch() -> None:
        was_late = False  # one look of grace, so that loops which watch the clock end in order
        while not is_over.wait(LOOK_SECONDS):
            if was_late:
                signal.pthread_kill(threading.main_thread().ident or 0, ALARM)
            was_late = is_time_up(deadline)

    def interrupt(number: int, frame: FrameType | None) -> None:
        if is_armed and frame and is_time_up(deadline) and _may_be_left(frame):
            raise OutOfTime

    watchdog, before = threading.Thread(target=watch, daemon=True), signal.signal(ALARM, interrupt)
    try:
        watchdog.start()
        yield
    finally:
        is_armed = False
        is_over.set()
        signal.signal(ALARM, before or signal.SIG_DFL)


def in_background(work: Callable[[], Answer]) -> Answer:
    """Do work within `cutting_short` whose single calls to NumPy can take seconds. If the wait
    is cut short, the work runs on and its answer is dropped."""
    answer: Future[Answer] = Future()

    def run() -> None:
        try:
            answer.set_result(work())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return answer.result()


def uninterrupted(work: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Work that `cutting_short` lets finish, since other ranks rely on it."""

    def _uninterrupted(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        return work(*arguments, **keywords)

    return _uninterrupted


def _is_main() -> bool:
    return threading.current_thread() is threading.main_thread()


def _may_be_left(frame: FrameType) -> bool:
    """Not while a context is being entered or left, nor while a library is half imported."""
    names = {outer.f_code.co_name for outer, _ in traceback.walk_stack(frame)}
    is_between = frame.f_code.co_filename in (__file__, contextlib.__file__)
    return not is_between and names.isdisjoint({"_find_and_load", "_uninterrupted"})
