"""A script, with gurobipy's own licence made to look like a floating one.

The folder in SEATS holds a file for each seat, which a process locks while it has an environment.
Each model that is solved is noted in that folder's `solved`, by the process's rank.
"""

import fcntl
import os
import runpy
import sys
from pathlib import Path

import gurobipy

from distsp.parallel.environment import launched_rank
from distsp.solvers import gurobi_seat
from distsp.solvers.backends import gurobi

FOLDER = Path(os.environ["SEATS"])


def free_seat():
    for path in sorted(FOLDER.glob("*.seat")):
        try:
            fcntl.flock(seat := path.open(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            continue
        return seat
    return None


class Env(gurobipy.Env):
    def __init__(self, **given):
        if not (seat := free_seat()):
            raise gurobipy.GurobiError(10009, "no token is left")
        super().__init__(**given)
        held[id(self)] = seat

    def dispose(self):
        super().dispose()
        held.pop(id(self)).close()


def noting(model, callback):
    (FOLDER / "solved" / str(launched_rank())).touch()
    gurobi_seat.optimize(model, callback)


if __name__ == "__main__":
    held, gurobipy.Env, gurobi.optimize = {}, Env, noting
    gurobi_seat.BUNDLED_LICENCE_COLUMNS = 1
    (FOLDER / "solved").mkdir(exist_ok=True)
    try:
        runpy.run_module(sys.argv.pop(1), run_name="__main__")
    finally:
        assert not held, "a seat was not returned"
