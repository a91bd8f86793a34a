"""Keeping Python's garbage collector from walking the same objects again and again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_collection() -> Iterator[None]:
    """Pause garbage collection while many small, lasting objects are made, as Pyomo does."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def lasting() -> Iterator[None]:
    """Never collect what is made meanwhile, even at exit. Only for distsp's own processes."""
    with without_collection():
        yield
        gc.freeze()
