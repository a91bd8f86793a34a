"""Trees that cannot be enumerated, saved policies, and quadratic constraints."""

import gurobipy as gp
import numpy as np
import pyomo.environ as pyo
import pytest

import distsp
from tests.support.running import summaries_of

DEMANDS = np.array([[2.0], [4.0], [6.0], [8.0]])


def shop(stages, demands=DEMANDS):
    """Order at 1 for the next day, sell at 3, and lose the rest. The best order is 6, and each day
    after the first gains 3 · 4.5 - 6."""
    first = distsp.StageArrays(cost=[1, 0], upper=[20, 0], names=["order", "sales"])
    upper = np.hstack([np.full_like(demands, 20), demands])
    day = distsp.StageArrays(
        cost=[1, -3], matrix=[[0, 1]], link=[[-1, 0]], row_upper=0, upper=upper
    )
    return distsp.from_arrays([first, *[day] * (stages - 1)])


def test_a_tree_of_10_to_the_17_scenarios_its_saved_policy_and_other_outcomes(tmp_path):
    truth, path = -7.5 * 29, tmp_path / "run.h5"
    result = distsp.solve(shop(30), "sddp", output=path)
    assert result.status == "optimal" and result.objective == pytest.approx(truth)
    assert result.bound == pytest.approx(truth) and result.scenarios == 4**29
    assert result.estimate.low <= truth <= result.estimate.high
    for policy in (result, path):
        again = distsp.evaluate(shop(30), policy, paths=400, seed=2)
        assert again.estimate.low <= truth <= again.estimate.high and len(again.costs) == 400
    assert distsp.solve(shop(30), "sddp", output=path, resume=True).bound == pytest.approx(truth)
    busy = distsp.evaluate(shop(30, np.array([[9.0]])), path)
    assert 29 * (6 - 3 * 6) >= busy.objective - 1e-6 >= 29 * (8 - 3 * 8) - 1e-5
    with pytest.raises(distsp.InputError, match="other stages or states"):
        distsp.evaluate(shop(29), path)


def test_the_statistical_bound_covers_the_bound_on_ranks():
    command = "example:simplex-qp -p stages=9 -p size=9 -p outcomes=5 --method sqdp --paths 60"
    [summary] = summaries_of([command.split()], ranks=3)
    estimate = summary["estimate"]
    assert summary["status"] == "converged" and summary["objective"] is None
    assert abs(estimate["mean"] - summary["bound"]) <= 2 * (estimate["high"] - estimate["mean"])


def test_independence_is_found_in_a_spelled_out_tree():
    first = distsp.StageArrays(cost=[1], upper=20)
    day = {"cost": [-3], "matrix": [[1]], "link": [[-1]], "row_upper": 0}
    second = distsp.StageArrays(**day, upper=DEMANDS[:2], parents=[0, 0])
    third = distsp.StageArrays(**day, upper=DEMANDS[[0, 3, 0, 3]], parents=[0, 0, 1, 1])
    problem = distsp.from_arrays([first, second, third])
    assert distsp.solve(problem, "sddp").objective == pytest.approx(distsp.solve(problem).objective)


WINDS, STEP, RADIUS = [(1.0, 0.5), (-0.5, 1.0)], 1.0, 1.6


def drifting(t):
    """Move at most STEP, be blown by the wind, and stay in a disc: recourse is not complete."""
    m = pyo.ConcreteModel()
    m.before, m.move, m.at = (pyo.Var(range(2), bounds=(-9, 9)) for _ in range(3))
    m.wind = pyo.Param(range(2), mutable=True, initialize=0)
    m.drift = pyo.Constraint(
        range(2), rule=lambda _, k: m.at[k] == m.before[k] + m.move[k] + m.wind[k]
    )
    m.reach = pyo.Constraint(expr=sum((m.at[k] - m.before[k]) ** 2 for k in range(2)) <= 4)
    m.step = pyo.Constraint(
        expr=-(m.move[0] ** 2) - m.move[1] ** 2 >= -((STEP if t == 1 else 0.5) ** 2)
    )
    m.disc = pyo.Constraint(expr=m.at[0] ** 2 + m.at[1] ** 2 <= RADIUS**2)
    m.cost = pyo.Objective(
        expr=-m.at[0] - 2 * m.at[1] + 0.1 * sum(m.before[k] ** 2 for k in range(2))
    )
    return distsp.Stage(m, {"at": m.before}, [{"wind": w} for w in WINDS] if t > 1 else [])


def drifting_optimum():
    model = gp.Model()
    model.Params.OutputFlag, model.Params.BarQCPConvTol = 0, 1e-9

    def subtree(t, before, wind):
        move, at = model.addMVar(2, lb=-9), model.addMVar(2, lb=-9)
        model.addConstr(at == before + move + np.array(wind))
        model.addConstr((at - before) @ (at - before) <= 4)
        model.addConstr(move @ move <= (STEP if t == 1 else 0.5) ** 2)
        model.addConstr(at @ at <= RADIUS**2)
        later = sum(subtree(t + 1, at, w) for w in WINDS) / 2 if t < 3 else 0
        return -at[0] - 2 * at[1] + 0.1 * (before @ before) + later

    model.setObjective(subtree(1, np.zeros(2), (0, 0)))
    model.optimize()
    return model.ObjVal


@pytest.mark.parametrize(
    "method", ["sddp", "sqdp", pytest.param("benders", marks=pytest.mark.long)]
)
@pytest.mark.slow
def test_convex_quadratic_constraints(method):
    problem = distsp.from_stages(drifting, 3, initial={"at": [0, 0]})
    result = distsp.solve(problem, method, 1e-3, max_iterations=100)
    truth = drifting_optimum()
    assert result.status == "optimal"
    assert result.bound - 1e-6 <= truth <= result.objective + 1e-5


def test_quadratic_constraints_are_never_dropped_or_taken_when_not_convex():
    def ball(matrix):
        first = distsp.StageArrays(
            cost=[1, 1], lower=-9, matrix=[[0, 0]], row_upper=1, quadratic_rows={0: matrix}
        )
        return distsp.from_arrays([first, distsp.StageArrays(cost=[[1], [2]])])

    assert distsp.solve(ball(np.eye(2))).objective == pytest.approx(-2)
    with pytest.raises(distsp.InputError, match=r"row1\[0\] is quadratic"):
        distsp.solve(ball(np.eye(2)), "ef")
    with pytest.raises(distsp.InputError, match="not convex"):
        ball(np.diag([1, -1]))
