"""The errors and warnings that users see."""

import difflib
import warnings
from collections.abc import Iterable

ON_WINDOWS = "distsp needs Linux, and does not run on Windows itself; install it under WSL"


class InputError(Exception):
    """Bad input or options. The message names the cause and needs no traceback."""


class Unsuitable(InputError):
    """A method finds, as it is built or run, that it cannot take the problem."""


class SolverError(Exception):
    """A subproblem that no route could solve."""


class Breakdown(SolverError):
    """A failure that stops a method on all ranks together, and leaves its certificate sound."""


class OutOfTime(BaseException):
    """A time limit or a signal has come. Like KeyboardInterrupt, it passes through users' code."""


class InputWarning(UserWarning):
    """Input that was accepted under an assumption the user should know of."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A clause to end a message with, naming the closest known word; empty if none is close."""
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f"; did you mean '{by_lower_case[close[0]]}'?" if close else ""
