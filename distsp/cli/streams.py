"""Keeping standard output and warnings in order while users' code runs."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from distsp.console import tell_warning
from distsp.errors import InputWarning


def muffle_closed_streams() -> None:
    """What is written to them from now on is dropped, or Python's last flush would fail too."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def stdout_kept_clear(is_needed: bool) -> Iterator[None]:
    """What models and their libraries print goes to standard error, so that JSON stays JSON."""
    if not is_needed:
        yield
        return
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        if sys.__stdout__:
            sys.__stdout__.flush()
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def warnings_told_once(is_speaker: bool) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught if is_speaker):
        tell_warning(message)


@contextmanager
def warnings_told_at_once() -> Iterator[None]:
    """Print warnings on whichever rank they arise, without Python's lines of source."""

    def show(message: Warning | str, *_: object, **__: object) -> None:
        tell_warning(message)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield
