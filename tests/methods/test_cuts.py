from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import example, given, strategies as st

import distsp
from distsp.cuts.dual_pool import DualPool
from distsp.cuts.links import links_of
from distsp.examples.catalogue import build_example
from distsp.examples.simplex_qp import simplex_qp
from distsp.programs.assemble import Subtrees, assemble
from distsp.programs.derived import Remainder
from distsp.solvers.interface import SolverSettings, Status
from distsp.solvers.solver import Solver
from tests.methods.test_random_trees import SEEDS, assert_valid_throughout
from tests.support.examples import examples
from tests.support.random_trees import random_problem
from tests.support.references import SIMPLEX_QP
from tests.support.running import assert_brackets, optimum, solved


def cost_to_go(problem, t, node, path):
    """The extensive form of a node's subtrees, after these decisions on its path."""
    tree = problem.tree
    first, end = tree.first_children(t, np.array([node, node + 1]))
    certain = [
        replace(s, hessian=type(s.hessian)(*(k[:0] for k in s.hessian))) for s in problem.stages
    ]
    for k, stage in enumerate(certain):
        none = {"hessian": np.zeros(0), "constant": np.zeros(1)}
        certain[k] = replace(stage, template=stage.template._replace(**none))
    stages = [*certain[: t + 1], *problem.stages[t + 1 :]]

    def node_data(stage, nodes):
        data = problem.node_data(stage, nodes)
        return {k: v for k, v in data.items() if stage > t or k not in ("hessian", "constant")}

    later = replace(problem, stages=stages, node_data=node_data)
    subtrees = Subtrees.under(tree, t + 1, np.array([first]), end - first)
    programs = assemble(later, subtrees, subtrees.probabilities(tree))
    rest = Remainder(programs, len(path), int(subtrees.row_starts(later)[t + 1]))
    found = Solver(SolverSettings()).solve(rest.at(path[None]))
    is_infeasible = found.status[0] == Status.INFEASIBLE
    return np.inf if is_infeasible else float((found.objective + rest.fixed_cost(path[None]))[0])


def model_at(rows, state):
    """The cuts' cost-to-go, from rows of a group, an intercept and slopes."""
    values = rows[:, 1] + rows[:, 2:] @ state
    if (values[rows[:, 0] < 0] > 1e-5).any():
        return np.inf
    return sum(values[rows[:, 0] == group].max() for group in set(rows[:, 0]) - {-1})


@examples(8)
@given(seed=SEEDS, quadratic=st.booleans(), boxed=st.booleans())
@example(seed=5889, quadratic=True, boxed=False)  # a node's QP has a solution near 1e11
def test_no_benders_cut_is_above_the_cost_to_go(seed, quadratic, boxed):
    problem, truth = random_problem(seed, quadratic, boxed, stages=3)
    result = solved(problem, method="benders", gap=1e-6, max_iterations=200)
    assert result.status == "optimal"
    assert_valid_throughout(result, truth)
    snapshot, policy, links = result.snapshot(), result.certificate.policy, links_of(problem)
    random, inner = np.random.default_rng(seed), snapshot.by_node["cuts_2"]
    for t, rows in enumerate([snapshot["cuts"][:, 1:], inner[inner[:, 0] == 0, 2:]]):
        columns = np.arange(problem.column_starts[t + 1])
        best = policy.path_values(problem, t, np.zeros(1, int), columns)[0]
        for spread in (0, 0.03, 0.3, 3):
            path = best + spread * random.normal(size=len(best))
            exact = cost_to_go(problem, t, 0, path)
            assert model_at(rows, path[links[t + 1].state]) <= exact + 1e-5 * (1 + abs(exact))


@examples(10)
@given(
    seed=SEEDS, convexity=st.sampled_from([0.1, 10, 1e4]), method=st.sampled_from(["sddp", "sqdp"])
)
def test_no_shared_cut_is_above_the_cost_to_go(seed, convexity, method):
    problem, random = simplex_qp(3, 4, 2, convexity, seed), np.random.default_rng(seed)
    snapshot = solved(problem, method=method, gap=0, max_iterations=4).snapshot()
    assert snapshot["curvature_2"] == pytest.approx(convexity * (method == "sqdp"))
    for t in (0, 1):
        for state in random.uniform(0, 1, (3, 4)):
            exact = cost_to_go(problem, t, 0, np.tile(np.append(state, 0), t + 1))
            curved = snapshot[f"curvature_{t + 1}"] @ state**2 / 2
            assert model_at(snapshot[f"cuts_{t + 1}"], state) + curved <= exact * (1 + 1e-7)


@examples(25)
@given(
    seed=SEEDS,
    quadratic=st.booleans(),
    method=st.sampled_from(["benders", "sddp", "sqdp"]),
    cost_scale=st.sampled_from([1e-4, 1.0, 1e4]),
    quantity_scale=st.sampled_from([1e-2, 1.0, 1e3]),
)
@example(seed=0, quadratic=True, method="benders", cost_scale=1e-4, quantity_scale=1e-2)
@example(seed=10**6, quadratic=True, method="benders", cost_scale=1e-4, quantity_scale=1e-2)
def test_the_gap_closes_in_any_units(seed, quadratic, method, cost_scale, quantity_scale):
    scales = {"cost_scale": cost_scale, "quantity_scale": quantity_scale}
    problem, truth = random_problem(seed, quadratic, stages=2 * (method != "benders"), **scales)
    result = solved(problem, method=method, abs_gap=0, max_iterations=500)
    assert result.status == "optimal"
    assert_valid_throughout(result, truth, cost_scale * quantity_scale)


@pytest.mark.slow
def test_cuts_from_very_far_out_hold_near_the_optimum(monkeypatch):
    """The costs out there are 1e11 times the optimum, so their last digits matter."""
    monkeypatch.setattr("distsp.methods.benders.benders.FAR", np.inf)
    problem, truth = random_problem(10**6, True, stages=0, cost_scale=1e-4, quantity_scale=1e3)
    result = solved(problem, method="benders", abs_gap=0, max_iterations=500)
    assert max(it.primal_residual for it in result.history[20:]) > 1e8
    assert_valid_throughout(result, truth, 0.1)


@pytest.mark.parametrize("method", ["sddp", "sqdp"])
@pytest.mark.parametrize("shape", SIMPLEX_QP)
def test_the_simplex_problems_published_optima(method, shape):
    summary = solved(simplex_qp(*shape), method=method, gap=1e-6).summary()
    assert summary["status"] == "optimal"
    assert_brackets(summary, SIMPLEX_QP[shape], 1e-8)


def tracking(hessian, **second):
    """x in the first stage, and y in the second, where y ≥ 1 or 3."""
    first = distsp.StageArrays(cost=[0, 0], lower=-9, upper=9, hessian=second.pop("first", None))
    last = distsp.StageArrays(cost=[0], lower=[[1], [3]], hessian=hessian, **second)
    return distsp.from_arrays([first, last])


def test_the_modulus_is_what_is_left_once_the_stage_has_adapted():
    problem = tracking([[3, 0, 1], [0, 5, 0], [1, 0, 1]])
    assert links_of(problem._problem, None)[1].modulus == pytest.approx(3 - 1)
    truth = distsp.solve(problem, "ef").objective
    for modulus in (None, 1.0, 2.0):
        assert distsp.solve(problem, "sqdp", 1e-7, modulus=modulus).objective == pytest.approx(
            truth
        )
    with pytest.raises(distsp.InputError, match="too large: the cost of stage2 proves only 2"):
        distsp.solve(problem, "sqdp", modulus=2.1)


@pytest.mark.parametrize("method", ["benders", "sddp"])
def test_a_cost_that_is_convex_only_together_with_its_parents(method):
    problem = tracking([[0, 0, -2], [0, 0, 0], [-2, 0, 2]], first=np.diag([3.0, 1]))
    result = distsp.solve(problem, method, 1e-7)
    assert result.objective == pytest.approx(distsp.solve(problem, "ef").objective)


def test_an_integer_first_stage_and_a_binary_one_too_large_for_a_table():
    for name, parameters in [
        ("cap", {"facilities": 8, "customers": 6, "scenarios": 10}),
        ("sslp", {"servers": 17, "clients": 4, "scenarios": 4}),
    ]:
        problem = build_example(name, parameters, 0)
        summary = solved(problem, method="benders", gap=1e-6).summary()
        assert summary["status"] == "optimal"
        assert_brackets(summary, optimum(problem))


@examples(15)
@given(seed=SEEDS, has_table=st.booleans())
def test_integer_recourse_with_infeasible_first_stages(seed, has_table):
    random = np.random.default_rng(seed)
    first = distsp.StageArrays(cost=random.uniform(-1, 3, 4), upper=1, integer=True)
    limits = random.integers(2, 7, (3, 2))
    second = distsp.StageArrays(
        cost=random.uniform(-1, 3, (3, 3)),
        upper=3,
        integer=True,
        matrix=random.integers(1, 4, (2, 3)),
        link=random.integers(-2, 3, (2, 4)),
        row_lower=limits,
        row_upper=limits + np.array([0, 4]),
    )
    problem = distsp.from_arrays([first, second])
    with patch("distsp.subproblems.cost_table.MAX_DECISIONS", 2**16 if has_table else 2):
        result, truth = distsp.solve(problem, "benders", 1e-7), distsp.solve(problem, "ef", 1e-7)
    assert (result.status, result.objective) == (truth.status, pytest.approx(truth.objective))


@pytest.mark.parametrize(
    ("name", "method", "cause"),
    [
        ("aircond", "sddp", "depend on earlier ones; use --method benders"),
        ("sslp", "sqdp", "use --method bb or benders"),
        ("dcap", "benders", "is continuous; use --method bb"),
        ("assembly", "sddp", "continuous distributions; use --sample"),
        ("simplex-qp", "sd", "two stages"),
    ],
)
def test_what_a_method_cannot_take_is_refused_with_one_that_can(name, method, cause):
    with pytest.raises(distsp.InputError, match=cause):
        distsp.solve(f"example:{name}", method, **({"sample": 5} if method == "sd" else {}))


@examples(8)
@given(seed=SEEDS, integer=st.booleans())
def test_a_cut_from_another_leafs_duals_holds(seed, integer):
    random, leaves = np.random.default_rng(seed), 9
    limits = random.integers(0, 6, (leaves, 3))
    first = distsp.StageArrays(cost=random.uniform(-1, 3, 4), upper=1, integer=integer)
    second = distsp.StageArrays(
        cost=random.uniform(-1, 3, 5),
        upper=4,
        integer=integer,
        matrix=random.integers(0, 4, (3, 5)),
        link=random.integers(-2, 3, (3, 4)),
        row_lower=limits - np.array([0, 0, np.inf]),
        row_upper=limits + np.array([np.inf, 3, 6]),
        probabilities=random.dirichlet(np.ones(leaves)),
    )
    problem = distsp.from_arrays([first, second])
    with (
        patch("distsp.subproblems.cost_table.MAX_DECISIONS", 2),
        patch("distsp.methods.benders.child_cuts.ENTRIES_A_SWEEP", int(random.choice([10, 1000]))),
        patch("distsp.methods.benders.effort.FEW_GROUPS", 2),
        patch.object(DualPool, "add", autospec=True, side_effect=DualPool.add) as sharing,
    ):
        result, truth = distsp.solve(problem, "benders", 1e-7), distsp.solve(problem, "ef", 1e-7)
    assert (result.status, result.objective) == (truth.status, pytest.approx(truth.objective))
    if truth.status == "optimal":
        assert sharing.called
        assert all(step.bound <= truth.objective + 1e-6 for step in result.history)
