"""The decorators that mark a function as compiled.

Only a `kernel` can be called from Python in its compiled form. The others are its parts, and in
Python they stay the plain functions that they are written as.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from distsp.kernels.library import entry_point

Function = TypeVar("Function", bound=Callable[..., Any])
NUMBA_OPTIONS: dict[Callable[..., Any], dict[str, Any]] = {}  # of every marked function
OUTLINED: set[Callable[..., Any]] = set()
SYMBOLS: dict[Callable[..., Any], str] = {}  # the kernels' names in the library


def kernel(function: Function) -> Function:
    """An entry point of the library. Its annotations are its signature: numbers, the types of
    `kernels.arrays`, and tuples of those, which may be named. Arguments go by position."""
    symbol = f"{function.__module__}.{function.__name__}".replace(".", "_")

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return entry_point(symbol)(arguments)

    NUMBA_OPTIONS.setdefault(function, {})
    SYMBOLS[function] = symbol
    return cast(Function, call)


def subroutine(function: Function) -> Function:
    """A part of a kernel. The optimiser decides whether to inline it."""
    return _marked(function)


def outlined(function: Function) -> Function:
    """A part that is never inlined, because its loops need all the registers for themselves."""
    OUTLINED.add(function)
    return _marked(function)


def inlined(function: Function) -> Function:
    """A part that is copied into each caller, which spares the passing of many arrays."""
    return _marked(function, forceinline=True)


def view(function: Function) -> Function:
    """A part that returns a view of an array. Numba allows that only once it is inlined."""
    return _marked(function, inline="always")


def reassociated(function: Function) -> Function:
    """A part whose sums may be taken in any order, so that they can be vectorised."""
    return _marked(function, fastmath=True)


def allocating(function: Function) -> Function:
    """A kernel or a part that makes arrays. All others are spared the counting of references."""
    return _marked(function, _nrt=True)


def _marked(function: Function, **options: Any) -> Function:
    NUMBA_OPTIONS[function] = options
    return function
