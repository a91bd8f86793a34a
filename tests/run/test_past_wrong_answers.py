"""Small problems that once got a wrong answer, with their right values."""

import numpy as np
import pyomo.environ as pyo
import pytest

import distsp
from distsp import StageArrays

INF = np.inf


def assert_optimal(stages, method, optimum, **options):
    result = distsp.solve(distsp.from_arrays(stages), method, max_iterations=1000, **options)
    assert result.objective == pytest.approx(optimum, rel=1e-4)
    assert result.bound <= optimum + 1e-6 * abs(optimum)
    assert result.status == "optimal"


@pytest.mark.parametrize("method", ["auto", "ph", "aph", "benders", "sddp", "dr", "dynamic"])
def test_a_cvar_beside_penalties_of_a_billion(method):
    """Only the worst demand counts, which is 30, and ordering ahead costs 1 a unit."""
    balances = np.array([[1, 1, 0, 0], [1, 0, -1, 0], [0, 0, 0, 1]])
    limits = np.column_stack([[10, 20, 30], np.full(3, -INF), np.ones(3)])
    recourse = StageArrays(
        cost=np.append(3, np.full(3, 1e9)),
        matrix=balances,
        link=np.array([[1, 0, 1]]).T,
        row_lower=limits,
        row_upper=[INF, 50, INF],
    )
    assert_optimal([StageArrays(cost=[1], upper=100), recourse], method, 30, cvar=(1, 0.9))


@pytest.mark.parametrize("method", ["ef", "benders"])
def test_a_binary_beside_quantities_in_millions(method):
    gram, demands = 1e-6, np.array([[7], [4]])
    first = StageArrays(
        cost=[2 * gram, gram / 10, -2000, 12],
        lower=[0, 0, 0.0025, 0],
        upper=[3e7, INF, 0.005, 1],
        integer=np.arange(4) == 3,
        matrix=[[gram, -gram, -1000, 0], [gram, 0, 0, -100]],
        row_lower=[0, -INF],
        row_upper=0,
    )
    is_sale = np.arange(5) == 2
    second = StageArrays(
        cost=[[price * gram, 0, -8, 2, 24 * gram] for price in (6, 2)],
        lower=demands * is_sale,
        upper=np.where(is_sale, demands, [INF, INF, 0, 1, INF]),
        matrix=[[gram, -1, -1, 0, gram]],
        link=[[0, 0.9 * gram, 0, 0]],
        row_lower=0,
        row_upper=0,
        probabilities=[0.36, 0.64],
    )
    assert_optimal([first, second], method, -12.826667)


@pytest.mark.parametrize("method", ["auto", "ef", "benders"])
def test_a_tiny_cost_beside_penalties_in_a_milp(method):
    """Eight units gain 8, and the recourse has nothing to gain."""
    weights = np.array([2660, 4418, 932, 1020, 202, 671, 97])
    recourse = StageArrays(
        cost=[3.8, 4e-7, 1e8, 1e8],
        upper=[INF, 7e6, INF, INF],
        matrix=[[3.4, -6e-7, 0, -1]],
        link=[[0]],
        row_upper=np.array([[574, 340, 438, 624, 502, 607, 476]]).T / 10,
        probabilities=weights / weights.sum(),
    )
    first = StageArrays(cost=[-1], upper=8, integer=True, matrix=[[-0.7]], row_upper=39.6)
    assert_optimal([first, recourse], method, -8)


@pytest.mark.parametrize("method", ["ef", "benders", "sddp", "ph"])
def test_a_ray_beside_a_penalty(method):
    """The first column is free of cost, and lets the second fall."""
    sides = dict.fromkeys(("row_lower", "row_upper"), np.array([[7], [4]]))
    second = StageArrays(
        cost=[2, 1e6, 1e6], lower=[-INF, 0, 0], matrix=[[1, 1, -1]], link=[[1]], **sides
    )
    assert (
        distsp.solve(distsp.from_arrays([StageArrays(cost=[0]), second]), method).status
        == "unbounded"
    )


def test_a_scenario_is_not_blamed_for_two_others():
    def scenario(order):
        model = pyo.ConcreteModel()
        model.order = pyo.Var(bounds=(0, 10))
        model.rush = pyo.Var(within=pyo.NonNegativeReals)
        model.need = pyo.Constraint(expr=model.order + model.rush >= 6)
        model.cost = pyo.Objective(expr=model.order + 2 * model.rush)
        if order is not None:
            model.order.fix(order)
        return distsp.Scenario(model, [model.order])

    orders = {"mean": None, "dry": 4, "wet": 5}
    alone = [distsp.solve(distsp.from_scenarios(scenario, dict([it]))) for it in orders.items()]
    assert [it.objective for it in alone] == pytest.approx([6, 8, 7])
    together = distsp.solve(distsp.from_scenarios(scenario, orders))
    assert together.status == "infeasible" and "mean" not in together.cause


def test_hedging_on_a_milp_in_mixed_units():
    first = StageArrays(
        cost=[-1.9, -4100],
        upper=[1, 0.01],
        integer=[True, False],
        matrix=[[0, 0], [-7e-4, 0], [2e6, 0], [1.4, -100]],
        row_lower=[-1e6, -3e-3, 0, -0.5],
        row_upper=[INF, INF, 0, -0.5],
    )
    second = StageArrays(
        cost=[6.3e-3, -4e-4, 7.2e-6, -4.8e-6, 1e5, 1e8, 1e11],
        upper=[3e3, 1e4, INF, 4e6, INF, INF, INF],
        matrix=[[0, 0, 2.4e-9, 2.5e-9, 0, 0, -1]],
        link=[[0, 2.5]],
        row_upper=[[0.0267], [0.027]],
        parents=[0, 0],
        probabilities=[0.295281776067, 1 - 0.295281776067],
    )
    third = StageArrays(
        cost=[2.2],
        matrix=[[0]],
        link=[[0, -1.7e-3, 1.2e-6, -4e-7, 0, 0, 0]],
        row_lower=np.array([[-1.6, -4.6, 5.6, 3.6, 2.6]]).T,
        parents=[0, 0, 1, 1, 1],
        probabilities=[3.94046313e-4, 1 - 3.94046313e-4, 0.924359502, 0, 1 - 0.924359502],
    )
    problem = distsp.from_arrays([first, second, third])
    result = distsp.solve(problem, "ph", cvar=(0.3, 0.5), max_iterations=1000)
    assert result.objective == pytest.approx(0.282459, rel=1e-4) and result.bound <= 0.28246


@pytest.mark.parametrize("method", ["ef", "benders", "sddp"])
def test_cuts_beside_a_penalty_of_1e14(method):
    """Three plants serve four periods. Each period's columns are their outputs, shed and spill."""
    draws = [np.random.default_rng(seed) for seed in range(8)]
    winds, loads = (
        np.array([it.uniform(*ends, 4) for it in draws]) for ends in ((0, 1), (500, 1500))
    )
    period = np.vstack([np.eye(3, 5), [1, 1, 1, 1, -1]])
    links = [np.vstack([np.eye(4, 3) * [-it, -1, -1] for it in wind]) for wind in winds]
    operation = StageArrays(
        cost=2190 * np.tile([0, 20, 90, 1e11, 0], 4),
        matrix=np.kron(np.eye(4), period),
        link=np.array(links),
        row_lower=np.where(np.arange(16) % 4 == 3, loads.repeat(4, axis=1), -INF),
        row_upper=np.kron(loads, [0, 0, 0, 1]),
    )
    assert_optimal([StageArrays(cost=[1.1e5, 2e5, 5e4]), operation], method, 417_147_104.7)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "sample"), [("sddp", None), ("auto", None), ("auto", 2)])
def test_integers_over_many_stages_get_a_policy(method, sample):
    """Lots of three meet a demand of 4 in the first month, and then one of 2 or 7."""
    month = {"cost": [5, 1], "integer": [True, False], "matrix": [[3, -1]]}
    demands = np.array([[2], [7]])
    later = StageArrays(link=[[0, 1]], row_lower=demands, row_upper=demands, **month)
    problem = distsp.from_arrays([StageArrays(row_lower=4, row_upper=4, **month), *[later] * 35])
    result = distsp.solve(problem, method, sample=sample, max_iterations=1, paths=4)
    assert result.method == "sddp" and result.first_stage["x1[0]"] >= 2 and result.estimate
