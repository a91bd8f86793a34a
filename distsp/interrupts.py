"""Signals that ask a run to save and stop. To the solvers, that is the same as time being up."""

import contextlib
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from types import FrameType
from typing import ParamSpec, TypeVar

from distsp import clock
from distsp.errors import OutOfTime

ENDINGS = (signal.SIGTERM, signal.SIGHUP)  # which are meant for the process, and not just its run
TERMINATIONS = (*ENDINGS, signal.SIGUSR1)  # while reading, Ctrl-C keeps its usual meaning
SIGNALS = (*TERMINATIONS, signal.SIGINT)
ECHO_SECONDS = 1.0  # within this, a second Ctrl-C is the launcher repeating the first
ALARM = signal.SIGURG  # which is ignored by default, so a late one does no harm
LOOK_SECONDS = 0.05  # between a watchdog's looks at the clock

Answer = TypeVar("Answer")
Arguments = ParamSpec("Arguments")


class Requests:
    """What asks one run to stop. Runs in different threads each have their own."""

    def __init__(self) -> None:
        self.pending: list[tuple[int, float]] = []  # signals, and when they came
        self.received: set[int] = set()  # these too, and those that have been acted on
        self.cancellations: list[Callable[[], bool]] = []

    def __bool__(self) -> bool:
        return bool(
            self.pending
            or (self.cancellations and any(is_due() for is_due in self.cancellations[:]))
        )

    def add(self, number: int) -> None:
        self.pending.append((number, time.monotonic()))
        self.received.add(number)


_OUTSIDE_RUNS = Requests()  # which is all that a helper process has
_own = ContextVar("requests", default=_OUTSIDE_RUNS)
_running: list[Requests] = []
_endings: list[int] = []  # that a run has held back, and that would have ended the process


def own_requests() -> Requests:
    return _own.get()


def is_requested() -> bool:
    return bool(_own.get())


def has_received(*numbers: int) -> bool:
    return not _own.get().received.isdisjoint(numbers)


def request(number: int) -> None:
    _own.get().add(number)


def is_time_up(deadline: float) -> bool:
    """The deadline is on the run's `clock`."""
    return is_requested() or clock.now() >= deadline


@contextmanager
def one_run() -> Iterator[None]:
    """The block, and the threads that it gets from `run_thread`, have requests of their own."""
    token = _own.set(requests := Requests())
    _running.append(requests)
    try:
        yield
    finally:
        _running.remove(requests)
        _own.reset(token)


def run_thread(work: Callable[[], None], daemon: bool = True) -> threading.Thread:
    """Start a thread that is part of the current run."""
    thread = threading.Thread(target=copy_context().run, args=(work,), daemon=daemon)
    thread.start()
    return thread


def pass_on_endings() -> None:
    """Once a run has saved, a signal for the process goes to the program's own handler. If there
    is none, `held_ending` tells of it from now on."""
    for number in filter(has_received, ENDINGS):
        if (handler := signal.getsignal(number)) == signal.SIG_DFL:
            _endings.append(number)
        elif callable(handler) and handler is not _on_signal and _is_main():
            signal.raise_signal(number)


def held_ending() -> int:
    """The signal's number, or 0."""
    return max(_endings, default=0)


def _on_signal(number: int, frame: object) -> None:
    since, own = time.monotonic() - ECHO_SECONDS, _own.get()
    if number == signal.SIGINT and any(n == number and at < since for n, at in own.pending):
        raise KeyboardInterrupt
    for requests in {own, *_running}:
        requests.add(number)


@contextmanager
def catching(*numbers: int) -> Iterator[None]:
    """Meanwhile these signals only make a request, though a second Ctrl-C stops at once. Under
    nohup, SIGHUP stays ignored."""
    is_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    caught = [it for it in numbers if _is_main() and not (is_nohup and it == signal.SIGHUP)]
    before = {number: signal.signal(number, _on_signal) for number in caught}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
        _own.get().pending.clear()


@contextmanager
def cancelled_when(is_due: Callable[[], bool]) -> Iterator[None]:
    """Within the block, work also stops once the condition holds. It must then go on holding."""
    cancellations = _own.get().cancellations
    cancellations.append(is_due)
    try:
        yield
    finally:
        cancellations.remove(is_due)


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

    before = signal.signal(ALARM, interrupt)
    try:
        run_thread(watch)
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

    run_thread(run)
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
