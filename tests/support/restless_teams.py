"""Runs commands as `in_turn` does, while the tree search changes its teams in every other round.

With FAILING_RANK set, time runs out on that rank alone, as it begins a search of inherited nodes.
"""

import os
import runpy
from itertools import count

from distsp.cuts import master_problem
from distsp.errors import OutOfTime
from distsp.methods.benders import master_search
from distsp.methods.branching import search
from distsp.methods.branching.pace import Pace
from distsp.parallel.environment import launched_rank

rounds, begin = count(), master_search.MasterSearch._begin_search
solve = master_problem.MasterProblem._solve


def begin_or_fail(explorer):
    if explorer._findings and os.environ.get("FAILING_RANK") == str(launched_rank()):
        raise OutOfTime
    begin(explorer)


def solve_if_alike(master, steer):
    """Any rank may solve the master, so all must hold the same cuts."""
    assert len(set(master._comm.gather(master.cuts.intercepts.tobytes()))) == 1
    return solve(master, steer)


master_problem.MasterProblem._solve = solve_if_alike
Pace.best_division = lambda pace, counts, current, nodes: -(next(rounds) // 2) % len(counts)
master_search.MasterSearch._begin_search = begin_or_fail
master_search.NODES, search.LONGEST_ROUND = 4, 0.05
master_search.ADVANCE_SECONDS, master_search.ADVANCE_SHARE = 0.002, 0.0
runpy.run_module("tests.support.in_turn")
