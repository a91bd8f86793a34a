"""Idle ranks solve the programs of busy ones."""

import json

import pytest

from tests.support.running import python

# The busy rank waits until it is asked, so that the outcome does not depend on timing.
ONE_BUSY_RANK = """
import json, os, sys
from dataclasses import replace
import numpy as np
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.bundle_solver import BundleSolver
from distsp.examples.dcap import dcap
from distsp.parallel.launch import connect
from distsp.solvers import stolen_solves
from distsp.solvers.interface import SolverSettings
from distsp.solvers.solver import Solver
from distsp.timing import Timers

comm, is_milp = connect(Timers()), sys.argv[1] == "milps"
settings = SolverSettings(repeated=True, timers=comm.timers)
bundles = Bundles(dcap(scenarios=12 * comm.size), 1, comm, settings)
family, results, members = bundles.families[0], [], np.arange(12)
programs = replace(family.programs, integer=family.programs.integer & is_milp)
alone = Solver(replace(bundles.settings, timers=Timers())).solve(programs)
stolen_solves.LONG_WAIT = 0.0
for busy in range(comm.size):
    if comm.rank == busy:
        BundleSolver(bundles).solve(family, members, programs)
    else:
        assert busy or not bundles.rounds.are_uneven
    BundleSolver(bundles).agree(is_milp)
    assert bundles.rounds.are_uneven != is_milp
    solver, before = BundleSolver(bundles), comm.timers.counts["solves"]
    if comm.rank == busy:
        while (first := comm.stealing.thief()) is None:
            pass
        waiting, thief = [first], comm.stealing.thief
        comm.stealing.thief = lambda: waiting.pop() if waiting else thief()
        bundles.rounds._thieves_pace = 1.0
        found = solver.solve(family, members, programs)
        assert np.allclose(found.objective, alone.objective, 1e-9) and not found.status.any()
        assert not is_milp or np.array_equal(found.x, alone.x)
    solver.agree(is_milp)
    results.append(comm.gather(comm.timers.counts["solves"] - before))
if comm.is_first:
    print(json.dumps(results))
"""


@pytest.mark.parametrize("kind, ranks", [("milps", 2), ("milps", 3), ("lps", 2)])
def test_each_program_is_solved_once_and_gives_the_same_answer_on_any_rank(kind, ranks):
    done = python("-c", ONE_BUSY_RANK, kind, ranks=ranks)
    assert done.returncode == 0, done.stderr
    for busy, solves in enumerate(json.loads(done.stdout)):
        solves[busy] -= 12 * (kind == "milps")  # the LPs by which the owner tests the answers
        assert sum(solves) == 12 and 0 < solves[busy] < 12
