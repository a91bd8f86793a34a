"""Starting from an earlier answer, and solving on fewer scenarios."""

from dataclasses import replace
from unittest import mock

import h5py
import numpy as np
import pytest

import distsp
from distsp.formats.models.arrays import compile_arrays
from distsp.methods.interior.system import System
from distsp.problem.scans import ALONE
from distsp.transforms import scenario_reduction
from tests.support.running import assert_brackets, summaries_of

DEMANDS = np.random.default_rng(0).uniform(10, 50, (40, 3))


def shop_stages(demands=DEMANDS, price=3.0, most=100.0, integer=False, must_serve=False):
    first = distsp.StageArrays(
        cost=[1, 1.5, 2], matrix=[[1, 1, 1]], row_upper=most, integer=integer, names="abc"
    )
    lower = demands if must_serve else 0.0
    sales = {
        "matrix": np.eye(3),
        "link": -np.eye(3),
        "row_upper": 0,
        "lower": lower,
        "upper": demands,
    }
    return [first, distsp.StageArrays(cost=[-price] * 3, **sales)]


def shop(**changes):
    return distsp.from_arrays(shop_stages(**changes))


def cost_of(decision, demands=DEMANDS, price=3.0):
    x = np.array(list(decision.values()))
    return x @ [1, 1.5, 2] - price * np.minimum(x, demands).sum(axis=1).mean()


@pytest.mark.parametrize("method", ["auto", "ef", "benders", "ph", "aph", "dr", "ipm", "sddp"])
def test_an_earlier_run_lends_no_bound_to_changed_data(method, tmp_path):
    distsp.solve(shop(), method, output=tmp_path / "run.h5")
    changed = shop(demands=1.2 * DEMANDS, price=3.5, most=90.0)
    truth = distsp.solve(changed, "ef", 1e-9).objective
    result = distsp.solve(changed, method, start=tmp_path / "run.h5")
    assert result.status == "optimal"
    assert all(it.bound - 1e-6 <= truth <= it.objective + 1e-6 for it in result.history)


@pytest.mark.parametrize(
    ("method", "integer"), [("benders", False), ("ph", False), ("sdm-alm", True)]
)
def test_the_start_is_the_first_policy(method, integer):
    earlier = distsp.solve(shop(integer=integer))
    changed = shop(demands=1.02 * DEMANDS, integer=integer)
    warm, cold = (
        distsp.solve(changed, method, max_iterations=0, start=it) for it in (earlier, None)
    )
    assert warm.objective <= cost_of(earlier.first_stage, 1.02 * DEMANDS) + 1e-6
    assert warm.objective < cold.objective or integer  # whose heuristics find the optimum at once


@pytest.mark.parametrize("method", ["ph", "ipm"])
def test_an_earlier_state_saves_steps(method, tmp_path):
    distsp.solve(shop(), method, output=tmp_path / "run.h5")
    changed = shop(demands=1.01 * DEMANDS)
    warm, cold = (distsp.solve(changed, method, start=it) for it in (tmp_path / "run.h5", None))
    assert warm.iterations < cold.iterations


def test_a_start_that_no_longer_fits_is_mended_or_refused(tmp_path):
    with pytest.warns(distsp.InputWarning, match="d is no first-stage variable"):
        result = distsp.solve(shop(), "benders", max_iterations=0, start={"a": 500, "d": 1})
    assert result.first_stage == pytest.approx({"a": 100, "b": 0, "c": 0})
    with pytest.raises(distsp.InputError, match="names no first-stage variable"):
        distsp.solve(shop(), start={"d": 1})
    for other in (shop(demands=DEMANDS[:7]), shop(integer=True)):
        distsp.solve(other, "ph", max_iterations=2, output=tmp_path / "run.h5", overwrite=True)
        assert distsp.solve(shop(), "ph", start=tmp_path / "run.h5").status == "optimal"


def test_the_selection_is_the_greedy_one():
    points, chosen = DEMANDS / DEMANDS.std(axis=0), []
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    for _ in range(6):
        chosen.append(min(range(40), key=lambda u: distances[:, [*chosen, u]].min(axis=1).mean()))
    found = scenario_reduction.forward_selection(
        compile_arrays("", shop_stages(), False), 6, 0, ALONE
    )
    assert found.scenarios.tolist() == sorted(chosen)
    assert found.weights == pytest.approx(
        np.bincount(distances[:, sorted(chosen)].argmin(axis=1)) / 40
    )


def test_the_decision_is_judged_on_all_scenarios_which_get_no_bound(tmp_path):
    result = distsp.solve(shop(), reduce=6, output=tmp_path / "run.h5")
    assert (result.status, result.bound, result.scenarios) == ("converged", None, 40)
    assert result.objective == pytest.approx(cost_of(result.first_stage)) == result.costs.mean()
    assert len(result.reduced.probabilities) == 6 and result.reduced.gap <= 1e-4
    assert distsp.evaluate(shop(), tmp_path / "run.h5").objective == pytest.approx(result.objective)
    distsp.report(tmp_path / "run.h5")
    again = {"output": tmp_path / "run.h5", "resume": True}
    assert (
        distsp.solve(shop(), reduce=6, start=result, **again).objective <= result.objective + 1e-2
    )
    assert distsp.solve(shop(), **again).status == "optimal"
    risky = distsp.solve(shop(), reduce=6, cvar=(0.5, 0.8))
    assert risky.objective == pytest.approx(
        distsp.evaluate(shop(), risky, cvar=(0.5, 0.8)).objective
    )
    assert distsp.solve(shop(), reduce=40).status == "optimal"


def test_a_decision_that_fails_a_scenario_left_out_has_no_objective():
    result = distsp.solve(shop(most=200.0, must_serve=True), reduce=3)
    assert (result.status, result.objective) == ("converged", None) and result.first_stage
    assert {name for it in result.conflict for name in it.scenarios}.isdisjoint(
        result.reduced.probabilities
    )
    assert "infeasible" in result.cause and result.conflict


@pytest.mark.slow
def test_on_ranks(tmp_path):
    tree, run = ["example:aircond", "-pbranching=6,3,2"], tmp_path / "run.h5"
    commands = [
        [*tree, "--reduce", 9],
        [*tree, "--method", "ph", "--output", run],
        [*tree, "--seed", 1],
    ]
    reduced, whole, other, warm = summaries_of(
        [*commands, [*commands[-1], "--method", "ph", "--start", run]], 3
    )
    alone = distsp.solve(distsp.load(tree[0], branching=[6, 3, 2]), reduce=9)
    assert reduced["reduced"]["probabilities"] == pytest.approx(alone.reduced.probabilities)
    assert whole["bound"] <= reduced["objective"] <= 1.05 * whole["objective"]
    assert_brackets(warm, other["objective"], 1e-6)


def test_a_warm_iterate_that_comes_to_a_halt_is_followed_by_a_cold_one(tmp_path):
    distsp.solve(shop(), "ipm", output=tmp_path / "run.h5")
    with mock.patch.object(System, "raise_products", lambda own, *_: own.point.s.fill(0)):
        result = distsp.solve(shop(price=4.0), "ipm", start=tmp_path / "run.h5")
    assert result.status == "optimal"


@pytest.mark.parametrize("factor", [1.02, 1e6])
def test_earlier_units_are_kept_only_while_they_suit(factor, tmp_path):
    first, second = tmp_path / "first.h5", tmp_path / "second.h5"
    distsp.solve(shop(demands=1e6 * DEMANDS, most=1e8), "ph", output=first)
    changed = shop(demands=factor * 1e6 * DEMANDS, most=factor * 1e8)
    result = distsp.solve(changed, "ph", start=first, output=second)
    assert result.objective == pytest.approx(factor * 1e6 * distsp.solve(shop()).objective, 1e-4)
    with h5py.File(first) as one, h5py.File(second) as other:
        sizes = [it["state/common/typical_sizes"][:] for it in (one, other)]
    assert np.array_equal(*sizes) == (factor < 2)


@pytest.mark.parametrize("method", ["ph", "benders"])
@pytest.mark.parametrize("integer", [False, True])
def test_a_relaxation_and_its_integer_problem_can_start_each_other(method, integer, tmp_path):
    def in_grams(is_integer):
        first, second = shop_stages(1e6 * DEMANDS, 3e-6, 1e8, is_integer)
        first = replace(first, cost=[1e-6, 1.5e-6, 2e-6], lower=1e6 + 0.5)
        return distsp.from_arrays([first, second])

    run, limit = tmp_path / "run.h5", {"max_iterations": 3}
    distsp.solve(in_grams(not integer), method, output=run, max_iterations=30)
    result = distsp.solve(in_grams(integer), method, start=run, **limit)
    truth = distsp.solve(in_grams(integer), "ef", 1e-9).objective
    assert result.bound - 1e-6 <= truth <= result.objective + 1e-6
    assert not integer or not any(value % 1 for value in result.first_stage.values())
