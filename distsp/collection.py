"""Keeping Python's garbage collector from walking the same objects again and again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_collection() -> Iterator[None]:
    """Around work that makes many small, lasting objects: large imports, and Pyomo's models."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def lasting() -> Iterator[None]:
    """For the command line alone: what is made meanwhile is never collected, not even at exit."""
    with without_collection():
        yield
        gc.freeze()
