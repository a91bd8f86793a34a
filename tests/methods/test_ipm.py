from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, strategies as st

import distsp
from distsp.methods.interior.ipm import InteriorPoint
from distsp.parallel.memory import Room
from distsp.portfolio.choice import choose_method
from tests.methods.test_random_trees import SEEDS, assert_valid_throughout
from tests.run.test_resume import in_process
from tests.support.examples import examples
from tests.support.modelled import optimum_by_scipy, planning, stage, untidy
from tests.support.random_trees import random_problem
from tests.support.running import solved

LARGE = planning(snapshots=1000)


def certified_at_every_step(problem):
    judged = InteriorPoint._judged

    def always(self, state):
        state, progress = judged(self, state)
        return state, replace(progress, wants_certificate=True)

    with patch.object(InteriorPoint, "_judged", always):
        return solved(problem, method="ipm")


@examples(40)
@given(SEEDS, st.booleans(), st.sampled_from([1e-6, 1.0, 1e6]), st.sampled_from([1e-4, 1.0, 1e6]))
def test_it_is_valid_at_every_iteration_in_any_units(seed, boxed, costs, quantities):
    problem, truth = random_problem(seed, False, boxed, 2, costs, quantities)
    assert_valid_throughout(certified_at_every_step(problem), truth, costs * quantities)


def test_it_certifies_problems_with_no_interior():
    for seed in range(30):
        result = certified_at_every_step(problem := untidy(seed))
        assert_valid_throughout(result, optimum_by_scipy(problem))
        assert result.status == "optimal", seed


def test_a_bound_is_proven_long_before_the_duals_are_feasible():
    result = solved(problem := planning(), method="ipm", gap=1e-7)
    assert result.status == "optimal"
    assert_valid_throughout(result, optimum_by_scipy(problem))
    first = next(it for it in result.history if it.bound > 0.95 * result.certificate.bound)
    assert first.dual_residual > 1e-3


def test_centrality_correctors_save_steps():
    steps = len(solved(LARGE, method="ipm").history)
    with patch("distsp.methods.interior.newton.CORRECTORS", 0):
        assert steps <= 0.85 * len(solved(LARGE, method="ipm").history)


def test_it_goes_on_exactly_where_it_stopped(tmp_path):
    options = {"method": "ipm", "gap": 0.0}
    whole = in_process(planning(), tmp_path / "whole.h5", max_iterations=9, **options)
    in_process(planning(), tmp_path / "parts.h5", max_iterations=4, **options)
    parts = in_process(planning(), tmp_path / "parts.h5", max_iterations=9, **options)
    assert parts.history[-1].dual_residual == pytest.approx(whole.history[-1].dual_residual)


def dense_factors(rows=4000):
    matrix = sp.random(rows, 2 * rows, 4 / rows, random_state=0)
    second = stage(np.ones(2 * rows), matrix, None, -np.arange(3.0)[:, None] * np.ones(rows))
    return distsp.from_arrays([stage([1.0]), second])


@pytest.mark.long
def test_auto_takes_it_only_where_the_factors_are_sparse():
    assert choose_method(LARGE, "auto", set(), Room(2)).name == "ipm"
    assert choose_method(dense_factors()._problem, "auto", set(), Room(2)).name != "ipm"
    with pytest.raises(distsp.InputError, match="sparse"):
        distsp.solve(dense_factors(), "ipm")


@pytest.mark.long
def test_auto_goes_on_with_benders_if_it_comes_to_rest(tmp_path):
    with patch("distsp.methods.interior.ipm.FINEST", 0.1):
        stopped = in_process(LARGE, tmp_path / "run.h5", max_iterations=25)
    assert (stopped.status, stopped.method) == ("iteration_limit", "benders")
    result = in_process(LARGE, tmp_path / "run.h5", max_iterations=10_000)  # so no rival runs
    assert (result.status, result.method, result.certificate.phases["bound"]) == (
        "optimal",
        "benders",
        "benders",
    )
    assert_valid_throughout(result, solved(LARGE, gap=1e-8).certificate.objective)


@pytest.mark.parametrize(("lower", "cost", "verdict"), [(2, 1, "infeasible"), (0, -1, "unbounded")])
def test_verdicts(lower, cost, verdict):
    second = stage(
        [0, cost], [[1, 0], [1, 1]], [[1], [0]], [[lower, 0], [0, 1]], upper=[0.5, np.inf]
    )
    problem = distsp.from_arrays([stage([1], upper=1), second])
    assert distsp.solve(problem, "ipm").status == verdict
