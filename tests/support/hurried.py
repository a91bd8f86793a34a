"""The command line, with a portfolio so impatient that small problems see all its turns."""

import runpy
import sys
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from distsp.portfolio import entrants, scheduler as turns


@contextmanager
def hurried(least_seconds=1e-3):
    with ExitStack() as stack:
        stack.enter_context(patch.object(entrants, "LEAST_SECONDS", least_seconds))
        stack.enter_context(patch.object(turns, "SHORTEST_TURN", 0.0))
        yield


if __name__ == "__main__":
    with hurried():
        runpy.run_path(sys.argv.pop(1), run_name="__main__")
