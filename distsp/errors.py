"""The errors and warnings that users see."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(Exception):
    """Bad input or options. The message names the cause and needs no traceback."""


class SolverError(Exception):
    """A subproblem that no route could solve."""


class InputWarning(UserWarning):
    """Input that was accepted under an assumption the user should know of."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A clause to end a message with, naming the closest known word; empty if none is close."""
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f"; did you mean '{by_lower_case[close[0]]}'?" if close else ""
