"""Penalties and units change no answer."""

import json

import h5py
import numpy as np
import pytest

import distsp
from distsp import StageArrays
from distsp.cli.main import main
from distsp.run import driver
from tests.support.extremes import long_newsvendor, newsvendor
from tests.support.random_trees import random_problem
from tests.support.running import solved

CONTINUOUS = ["auto", "ph", "aph", "benders", "sddp", "dr", "dynamic"]
INF = np.inf


def assert_certifies(result, truth):
    assert result.status == "optimal"
    assert result.bound <= truth + 1e-7 * abs(truth)
    assert truth - 1e-6 * abs(truth) <= result.objective <= truth + 1e-4 * abs(truth)


@pytest.mark.parametrize("method", CONTINUOUS)
@pytest.mark.parametrize(("penalty", "unit"), [(1e6, 1e-6), (2e14, 1e4)])
def test_a_penalty_that_is_not_paid_is_as_good_as_a_constraint(method, penalty, unit):
    result = distsp.solve(newsvendor(penalty, unit), method)
    assert_certifies(result, 30)
    assert 25 - 1e-3 <= result.first_stage["order"] * unit <= 30 + 1e-3


@pytest.mark.parametrize("method", ["auto", "ph", "benders", "sddp"])
def test_a_penalty_that_must_be_paid_is_paid_in_full(method):
    assert_certifies(distsp.solve(newsvendor(1e12, most=22), method), 22 + 5 + 1e12)


@pytest.mark.parametrize("method", ["auto", "benders"])
def test_a_rare_penalty_is_weighed_at_its_true_price(method):
    """Ordering 15 covers all but the rare demand. Each further unit saves 3 × 0.2 and the penalty
    times 1e-9, which is worth the 1 that it costs only up to 20, or with the larger penalty 25."""
    chances = [0.8 - 1e-9, 0.2, 1e-9]
    assert_certifies(distsp.solve(newsvendor(5e8, probabilities=chances), method), 20 + 2.5)
    assert_certifies(distsp.solve(newsvendor(5e9, probabilities=chances), method), 25)


@pytest.mark.parametrize("method", CONTINUOUS)
def test_cvar_is_that_of_the_scenarios_own_totals(method):
    result = distsp.solve(newsvendor(1e9), method, cvar=(1.0, 0.9))
    assert_certifies(result, 30)
    assert result.objective == pytest.approx(result.costs.max(), rel=1e-12)


@pytest.mark.slow
def test_a_simulated_policy_is_charged_the_whole_penalty(tmp_path):
    truth = 4 + 29 * (4 + 6 + 8 + 1e12) / 3
    result = distsp.solve(long_newsvendor(1e12), "sddp", paths=100, output=tmp_path / "run.h5")
    assert result.bound == pytest.approx(truth, rel=1e-7)
    for found in (result, distsp.evaluate(long_newsvendor(1e12), tmp_path / "run.h5", paths=100)):
        assert found.estimate.mean == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("method", ["ef", "benders", "sdm-alm"])
def test_a_set_up_pays_for_itself_when_quantities_are_in_grams(method):
    """A set-up of 12 lets a gram be made at 2e-6; 4 or 7 tonnes are needed, at 9 if bought in."""
    make = StageArrays(
        cost=[2e-6, 12], matrix=[[1e-6, -100]], row_upper=0, upper=[INF, 1], integer=[0, 1]
    )
    need = StageArrays(cost=[9e-6], matrix=[[1e-6]], link=[[1e-6, 0]], row_lower=[[4.0], [7.0]])
    result = distsp.solve(distsp.from_arrays([make, need]), method)
    assert result.bound <= 26 + 1e-6
    assert result.objective == pytest.approx(12 + 2 * 7, rel=1e-4)


@pytest.mark.parametrize(("most", "truth"), [(3, -3), (INF, 17 - 1e10)])
def test_a_big_m_neither_leaks_nor_hides_the_optimum(most, truth):
    """A licence of 17 allows sales at a profit of 1, up to the market's size or to 1e10."""
    sell = StageArrays(
        cost=[-1.0, 17, -1],
        matrix=[[1, -1e10, 0], [-1, 0, 1]],
        row_upper=[0, 3],
        upper=[most, 1, 3],
        integer=[0, 1, 0],
    )
    problem = distsp.from_arrays([StageArrays(cost=[1.0]), sell])
    assert_certifies(distsp.solve(problem), truth - 3 * (most == INF))


@pytest.mark.parametrize(("method", "cvar"), [("auto", None), ("ph", (0.3, 0.5))])
def test_a_milp_sees_a_tiny_cost_beside_a_penalty(method, cvar):
    first = StageArrays(cost=[-1.0], upper=8, integer=[True])
    second = StageArrays(
        cost=[4e-7, 1e8, 1e11],
        matrix=[[-6e-7, -1, 0]],
        upper=[7e6, INF, INF],
        row_upper=[[30.0], [45.0], [60.0]],
        probabilities=[0.9, 0.09, 0.01],
    )
    assert_certifies(distsp.solve(distsp.from_arrays([first, second]), method, cvar=cvar), -8)


@pytest.mark.parametrize("method", CONTINUOUS)
@pytest.mark.parametrize("penalty", [1e6, 1e12])
def test_a_penalty_hides_no_ray(method, penalty):
    balance = [[7.0], [4.0]]
    second = StageArrays(
        cost=[2.0, penalty, penalty],
        matrix=[[1.0, 1, -1]],
        link=[[1.0]],
        lower=[-INF, 0, 0],
        row_lower=balance,
        row_upper=balance,
    )
    problem = distsp.from_arrays([StageArrays(cost=[0.0]), second])
    assert distsp.solve(problem, method).status == "unbounded"


@pytest.mark.parametrize("method", ["auto", "ph", "benders"])
@pytest.mark.parametrize(("chance", "status"), [(1e-20, "unbounded"), (0, "optimal")])
def test_nor_does_a_tiny_probability(method, chance, status):
    sell = StageArrays(
        cost=[[1.0], [-1.0]],
        matrix=[[-1.0]],
        link=[[1.0, 0]],
        row_lower=0,
        probabilities=[1, chance],
    )
    problem = distsp.from_arrays([StageArrays(cost=[0.0, 1.0], lower=[0, 2]), sell])
    assert distsp.solve(problem, method).status == status


def test_a_ray_that_only_the_cap_allows_is_no_verdict():
    second = StageArrays(
        cost=[1e12],
        matrix=[[1.0]],
        link=[[[-1.0]], [[0.0]]],
        row_lower=-3,
        probabilities=[1e-9, 1 - 1e-9],
    )
    assert_certifies(distsp.solve(distsp.from_arrays([StageArrays(cost=[-1.0]), second])), -3)


@pytest.mark.parametrize("method", ["auto", "benders", "ph"])
def test_large_constants_cost_no_digits(method):
    assert_certifies(distsp.solve(newsvendor(constants=(1e17, -1e17)), method), 30)


def test_a_gap_below_the_rounding_of_the_terms_is_never_called_optimal():
    ends = {"lower": 1, "upper": 1}
    loan = StageArrays(cost=[1e15], names=["loan"], **ends)
    problem = distsp.from_arrays([loan, StageArrays(cost=[[0.1, -1e15], [0.2, -1e15]], **ends)])
    result = distsp.solve(problem)
    assert result.status == "converged"
    assert "double precision" in result.cause and "1e+15 (loan)" in result.cause
    assert distsp.solve(problem, abs_gap=float(result.cause.split()[-1])).status == "optimal"


@pytest.mark.parametrize("method", ["ef", "ph", "benders", "dr"])
def test_quadratic_costs_in_other_units(method):
    problem, truth = random_problem(3, True, True, cost_scale=1e5, quantity_scale=1e-5)
    result = solved(problem, method=method, gap=1e-5)
    assert result.snapshot().common["column_units"].max() < 1e-3
    assert result.certificate.bound <= truth + 1e-6 * abs(truth)
    assert result.certificate.objective == pytest.approx(truth, rel=2e-5)


def test_a_given_rho_is_in_the_users_units():
    """The same steps come from any unit, if ρ changes with its square."""
    options = {"bundle_size": 1, "max_iterations": 4, "gap": 0}
    plain, scaled = (
        distsp.solve(newsvendor(50, unit), "ph", rho=0.1 * unit**2, **options) for unit in (1, 1e-7)
    )
    residuals = ([it.primal_residual for it in run.history[1:]] for run in (plain, scaled))
    assert next(residuals) == pytest.approx(next(residuals), rel=1e-3)


def test_a_decision_is_evaluated_in_the_users_units():
    found = distsp.evaluate(newsvendor(1e9, 1e-6), {"order": 24e6})
    assert found.costs == pytest.approx([24, 24, 24 + 15 + 1e9])
    assert distsp.evaluate(newsvendor(1e9, 1e-6), {"order": 1e-9}).objective == pytest.approx(15e9)
    with pytest.raises(distsp.InputError, match="nearest value is 100000000"):
        distsp.evaluate(newsvendor(1e9, 1e-6), {"order": 2e8})


@pytest.mark.parametrize("method", ["ph", "benders", "sddp", "dr"])
def test_a_scaled_run_is_saved_in_the_users_units_and_resumes(tmp_path, method):
    problem, path = newsvendor(1e9, 1e-6), tmp_path / "run.h5"
    options = {"output": path, "cvar": (0.5, 0.5), "bundle_size": 1, "resume": True}
    first = distsp.solve(problem, method, 0, abs_gap=0, max_iterations=1, **options)
    second = distsp.solve(problem, method, **options)
    assert second.history[first.iterations].bound >= first.history[-1].bound
    assert_certifies(second, 30)
    with h5py.File(path) as file:
        assert "column_units" in file["state/common"]
        assert file["stages/1/solution"][0, 0] == second.first_stage["order"] > 2e7


def test_an_unscaled_run_of_an_extreme_problem_keeps_its_policy_but_not_its_bound(
    tmp_path, monkeypatch
):
    problem, path = newsvendor(1e9, 1e-6), tmp_path / "run.h5"
    with monkeypatch.context() as patched:
        patched.setattr(driver, "units_of", lambda *_: None)
        first = distsp.solve(problem, "benders", max_iterations=0, output=path)
    with h5py.File(path, "r+") as file:
        assert "column_units" not in file["state/common"]
        file["history/bound"][-1] = first.objective
    assert first.objective > 31
    assert_certifies(distsp.solve(problem, "benders", output=path, resume=True), 30)


def test_the_ranges_are_shown_and_extreme_ones_warned_of(in_scratch, capsys):
    model = "from tests.support.extremes import newsvendor\nproblem = newsvendor(1e12)\n"
    (in_scratch / "model.py").write_text(model)
    assert main(["inspect", "model.py", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["ranges"]["costs"] == {
        "smallest": {"size": 1, "at": "order"},
        "largest": {"size": 1e12, "at": "short"},
    }
    for command in (["inspect"], []):
        assert main([*command, "model.py"]) == 0
        assert "1e+12 (short)" in capsys.readouterr().out
