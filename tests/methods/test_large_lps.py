"""What makes large LPs quick, each against the same run with it taken out."""

from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
import pytest

import distsp
from distsp.solvers.backends.piqp import PiqpBackend
from distsp.solvers.backends.tableau import Tableau
from distsp.solvers.routes import HYBRID
from distsp.solvers.solver import Solver
from tests.methods.test_accelerations import network, run
from tests.support.modelled import optimum_by_scipy, planning, stage

BENDERS, EFFORT = {"method": "benders"}, "distsp.methods.benders.effort"


def with_and_without(problem, taken_out, options=BENDERS):
    runs = []
    for context in (nullcontext(), taken_out):
        with context:
            counts, certificate = run(problem, options)
        runs.append(counts)
        assert certificate.gap <= 1e-4
        assert certificate.bound - 1e-6 <= optimum_by_scipy(problem) <= certificate.objective + 1e-6
    return runs


def routes_used(problem, **options):
    with patch.object(Solver, "_attempt", autospec=True, side_effect=Solver._attempt) as attempt:
        counts, certificate = run(problem, options)
    return [call.args[1] for call in attempt.call_args_list], counts, certificate


def test_a_sample_saves_sweeps_of_all_scenarios():
    with patch("distsp.methods.benders.growth.LEAST_ENTRIES", 5000):
        no_sample = patch("distsp.methods.benders.growth.smaller", return_value=None)
        counts, plain = with_and_without(network(10, 10, 200), no_sample)
    assert counts["iterations"] <= 0.8 * plain["iterations"]


@pytest.mark.slow
def test_proximal_steps_save_pivots_of_large_scenarios():
    box = patch("distsp.cuts.stabilisation.has_few_large_nodes", return_value=False)
    with patch(f"{EFFORT}.MEAN_VALUE_SOLVES", 0):
        counts, plain = with_and_without(network(100, 60, 6), box)
    assert counts["pivots"] <= 0.8 * plain["pivots"]


def test_a_sweep_stops_at_an_infeasible_batch():
    """Capacities must meet every demand, so that each trial point fails in some scenario."""
    random = np.random.default_rng(0)
    link, demands = random.uniform(0, 1, (40, 20)) ** 6, random.uniform(0, 1, (300, 40))
    second = stage(np.ones(40), np.eye(40), link, demands, upper=0.1)
    problem = distsp.from_arrays([stage(np.ones(20)), second])._problem
    whole = patch("distsp.methods.benders.nested.FIRST_BATCH", 10**9)
    counts, plain = with_and_without(problem, whole)
    assert counts["solves"] <= 0.8 * plain["solves"]


def test_a_dense_master_problem_is_solved_on_a_tableau():
    problem = network(60, 10, 40)
    with patch.object(Tableau, "solution", autospec=True, side_effect=Tableau.solution) as solved:
        routes, _, found = routes_used(problem, **BENDERS, balance=False)
    assert solved.call_count > 2 * len(routes)
    assert found.bound - 1e-6 <= optimum_by_scipy(problem) <= found.objective + 1e-6


@pytest.mark.parametrize("method", ["ph", "aph"])
def test_lps_that_need_many_pivots_go_to_an_interior_point(method):
    problem = planning(snapshots=700, scenarios=2)
    with patch.object(
        PiqpBackend, "solve", autospec=True, side_effect=PiqpBackend.solve
    ) as interior:
        routes, _, found = routes_used(problem, method=method, max_iterations=0)
    assert HYBRID in routes and found.bound <= optimum_by_scipy(problem) <= found.objective
    assert any(not call.args[1].is_quadratic for call in interior.call_args_list)
