"""Signals that ask a run to save and stop. To the solvers, that is the same as time being up."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
ECHO_SECONDS = 1.0  # within this, a second Ctrl-C is the launcher repeating the first

_received: list[tuple[int, float]] = []


def is_requested() -> bool:
    return bool(_received)


def request(number: int, frame: object = None) -> None:
    _received.append((number, time.monotonic()))


def _on_signal(number: int, frame: object) -> None:
    since = time.monotonic() - ECHO_SECONDS
    if number == signal.SIGINT and any(n == number and at < since for n, at in _received):
        raise KeyboardInterrupt
    request(number)


@contextmanager
def catching(*numbers: int) -> Iterator[None]:
    """Meanwhile these signals only make a request, though a second Ctrl-C stops at once."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, _on_signal) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
        _received.clear()
