"""Idle ranks solve the MILPs of busy ones."""

import json

import pytest

from tests.support.running import python

# The first rank waits until it is asked, so that the outcome does not depend on timing.
ONE_BUSY_RANK = """
import json
from dataclasses import replace
import numpy as np
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.stolen_solves import steal_work
from distsp.subproblems.bundle_solver import BundleSolver
from distsp.examples.dcap import dcap
from distsp.parallel.launch import connect
from distsp.solvers.interface import SolverSettings
from distsp.solvers.solver import Solver
from distsp.timing import Timers

comm = connect(Timers())
settings = SolverSettings(repeated=True, timers=comm.timers)
bundles = Bundles(dcap(scenarios=12 * comm.size), 1, comm, settings)
family, results = bundles.families[0], []
alone = Solver(replace(bundles.settings, timers=Timers())).solve(family.programs)
for busy in range(comm.size):
    before = comm.timers.counts["solves"]
    if comm.rank == busy:
        while (first := comm.stealing.thief()) is None:
            pass
        waiting, thief = [first], comm.stealing.thief
        comm.stealing.thief = lambda: waiting.pop() if waiting else thief()
        found = BundleSolver(bundles).solve(family, np.arange(12), family.programs)
        assert np.array_equal(found.x, alone.x) and np.array_equal(found.bound, alone.bound)
        assert (bundles.seconds > 0).all()
    steal_work(bundles)
    results.append(comm.gather(comm.timers.counts["solves"] - before))
if comm.is_first:
    print(json.dumps(results))
"""


@pytest.mark.parametrize("ranks", [2, 3])
def test_each_milp_is_solved_once_and_gives_the_same_answer_on_any_rank(ranks):
    done = python("-c", ONE_BUSY_RANK, ranks=ranks)
    assert done.returncode == 0, done.stderr
    for busy, solves in enumerate(json.loads(done.stdout)):
        solves[busy] -= 12  # the LPs by which the owner tests the answers
    assert sum(solves) == 12 and 0 < solves[busy] < 12
