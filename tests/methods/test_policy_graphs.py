"""Markov nodes, nested risk, integers and cycles, against separately written truths."""

from contextlib import ExitStack
from unittest import mock

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, strategies as st

import distsp
from distsp.methods.sddp import sddp
from distsp.run import preparation
from distsp.solvers.backends import stages as library
from tests.support import cyclic_shop, random_graphs
from tests.support.cyclic_shop import DEMANDS, WEATHER
from tests.support.examples import examples
from tests.support.random_graphs import KINDS, MEASURES, nested_optimum, random_stages
from tests.support.running import summaries_of

SEEDS = st.integers(0, 10**6)


def most_stages(measure):
    """Gurobi's bundled licence takes only 200 variables with a cone."""
    return 3 if measure == "chi2:0.4" else 4


def solved(stages, method, measure=None, is_sampled=False, has_kernel=False, **options):
    """Small as it is, the graph can be treated as a large one."""
    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(library, "MOST_CELLS", 2**17 * has_kernel))
        if is_sampled:
            stack.enter_context(mock.patch.object(preparation, "FEW_NODES", 0))
            stack.enter_context(mock.patch.object(sddp, "is_checked_in_full", lambda _: False))
        return distsp.solve(
            distsp.from_arrays(stages), method, 1e-6, nested_risk=measure, **options
        )


def assert_valid(result, truth, is_tight):
    if truth == np.inf:
        assert result.objective is None and (result.status == "infeasible" or not is_tight)
        return
    slack = 2e-5 * max(1, abs(truth))
    for record in result.history:
        assert record.bound - slack <= truth <= record.objective + slack
    assert result.status == "optimal" or not is_tight


@examples(40)
@given(SEEDS, st.sampled_from(MEASURES), st.sampled_from(["sddp", "benders"]), *[st.booleans()] * 2)
def test_continuous_graphs_meet_the_nested_form(seed, measure, method, is_complete, has_kernel):
    stages = random_stages(
        seed, stages=min(2 + seed % 3, most_stages(measure)), is_complete=is_complete
    )
    result = solved(stages, method, measure, has_kernel=has_kernel)
    assert_valid(result, nested_optimum(stages, measure), is_tight=True)


@examples(15)
@given(SEEDS, st.sampled_from(MEASURES), st.sampled_from(KINDS[1:]), st.booleans())
def test_integer_bounds_hold_and_binary_states_close_the_gap(seed, measure, kind, is_complete):
    stages = random_stages(seed, kind, 3, is_complete)
    result = solved(stages, "sddp", measure, has_kernel=seed % 2, max_iterations=60)
    assert_valid(result, nested_optimum(stages, measure), is_tight=kind == "binary")


@pytest.mark.parametrize("method", ["ef", "sddp"])
def test_a_last_node_that_no_arc_reaches_binds_nothing(method):
    last = distsp.StageArrays(
        cost=[1], upper=5, matrix=[[1]], row_lower=[[9], [2]], transitions=[[0, 1]]
    )
    assert solved([distsp.StageArrays(cost=[1]), last], method).objective == pytest.approx(2)


@examples(8)
@given(SEEDS, st.sampled_from(MEASURES), st.booleans())
def test_an_inner_approximation_lies_above_the_optimum(seed, measure, is_complete):
    stages = random_stages(seed, stages=most_stages(measure), is_complete=is_complete)
    result = solved(stages, "sddp", measure, True, seed % 3, max_iterations=60, paths=40)
    assert_valid(result, nested_optimum(stages, measure), is_tight=False)
    assert result.objective is not None or not is_complete
    assert not (measure and result.estimate)


@pytest.mark.parametrize("method", ["ef", "ph", "dr", "auto"])
@pytest.mark.slow
def test_other_methods_unroll_a_graph(method):
    stages = random_stages(5, stages=4)
    result = distsp.solve(distsp.from_arrays(stages), method, 1e-3)
    assert result.objective == pytest.approx(nested_optimum(stages), rel=1e-3)
    assert result.probabilities.min() > 0 and result.probabilities.sum() == pytest.approx(1)


def test_each_stage_can_have_its_own_measure():
    first = distsp.StageArrays(cost=[0])
    stage = distsp.StageArrays(cost=[1], lower=[[1], [3]])
    problem = distsp.from_arrays([first, stage, stage])
    for method in ("sddp", "benders"):
        assert distsp.solve(problem, method, nested_risk=["mean", "worst"]).objective == 2 + 3
    with pytest.raises(distsp.InputError, match="names 3 measures"):
        distsp.solve(problem, nested_risk="mean/worst/worst")
    with pytest.raises(distsp.InputError, match="ef does not take --nested-risk; use --method"):
        distsp.solve(problem, "ef", nested_risk="worst")
    with pytest.raises(distsp.InputError, match="must be mean, cvar"):
        distsp.solve(problem, nested_risk="cvar:0.5,1")


@pytest.mark.parametrize("scale", [1, 1e8])
@pytest.mark.slow
def test_a_cycle_meets_its_closed_form_and_resumes(tmp_path, scale):
    truth, path = scale * cyclic_shop.optimum(), tmp_path / "run.h5"
    distsp.solve(cyclic_shop.problem(scale), max_iterations=2, output=path, paths=50)
    result = distsp.solve(cyclic_shop.problem(scale), gap=1e-5, output=path, resume=True, paths=50)
    assert (result.status, result.scenarios) == ("optimal", None)
    assert result.bound - 1e-7 * abs(truth) <= truth <= result.objective + 1e-7 * abs(truth)
    estimate = distsp.evaluate(cyclic_shop.problem(scale), path, paths=300).estimate
    assert abs(estimate.mean - truth) <= 2 * (estimate.high - estimate.mean)
    with pytest.raises(distsp.InputError, match="infinite horizon; use --method sddp"):
        distsp.solve(cyclic_shop.problem(), "ef")


def test_a_cycle_of_pyomo_stages_stores_for_the_dear_season():
    def season(t):
        m = pyo.ConcreteModel()
        m.before, m.stock, m.buy = pyo.Var(), pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, None))
        m.balance = pyo.Constraint(expr=m.stock == m.before + m.buy - (t > 1))
        m.cost = pyo.Objective(expr=[9, 1, 5][t - 1] * m.buy + 0.5)
        return distsp.Stage(m, {"stock": m.before})

    problem = distsp.from_stages(season, 3, initial={"stock": 0}, cycle=distsp.Cycle(2, 0.9))
    result = distsp.solve(problem, paths=2)
    assert result.objective == pytest.approx(0.5 + (2 + 1) / (1 - 0.9), rel=2e-4)


@pytest.mark.parametrize(
    "changes, cycle, message",
    [
        ({"transitions": [[0.5, 0.2]]}, None, "transitions from node 0 sum to 0.7"),
        ({"transitions": np.eye(2)}, None, r"must have \(1, 2\)"),
        ({"transitions": [[0.2, 0.3, 0.5]]}, None, "nodes must give each outcome's"),
        ({"transitions": [[0.5, 0.5]], "nodes": [0, 2]}, None, "name each of the 2 columns"),
        ({}, distsp.Cycle(1, 0.9), "from 2 to 2"),
        ({}, distsp.Cycle(2, 1), "between 0 and 1"),
    ],
)
def test_a_faulty_graph_is_refused(changes, cycle, message):
    stages = [distsp.StageArrays(cost=[1]), distsp.StageArrays(cost=[[1], [2]], **changes)]
    with pytest.raises(distsp.InputError, match=message):
        distsp.from_arrays(stages, cycle=cycle)


def test_a_chain_fitted_to_its_own_paths_is_recovered():
    random, paths = np.random.default_rng(0), np.zeros((4000, 4), int)
    for t in range(1, 4):
        paths[:, t] = random.random(len(paths)) < WEATHER[paths[:, t - 1], 1]
    chain = distsp.fit_markov_chain(DEMANDS[paths] + 0.1 * random.normal(size=paths.shape), 2)
    assert [len(it) for it in chain.values] == [1, 2, 2, 2]
    assert chain.values[3] == pytest.approx(DEMANDS, abs=0.02)
    assert chain.transitions[3] == pytest.approx(WEATHER, abs=0.04)
    assert np.array_equal(chain.nodes[2], paths[:, 2])


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_on_ranks_and_resumed(tmp_path, ranks):
    cases = [("continuous", it, "sddp") for it in MEASURES]
    cases += [("continuous", "chi2:0.4", "benders"), ("binary", "cvar:0.6,0.7", "sddp")]
    commands = []
    for k, (kind, measure, method) in enumerate(cases):
        job = [
            random_graphs.__file__,
            "-pseed=5",
            f"-pkind={kind}",
            f"-pstages={most_stages(measure)}",
            "--method",
            method,
            "--gap=1e-6",
        ]
        job += ["--output", tmp_path / f"{k}.h5", *["--nested-risk", measure] * bool(measure)]
        commands += [*job, "--max-iterations=1"], [*job, "--resume"]
    for (kind, measure, _), summary in zip(cases, summaries_of(commands, ranks)[1::2], strict=True):
        truth = nested_optimum(random_stages(5, kind, most_stages(measure)), measure)
        assert summary["status"] == "optimal"
        assert summary["objective"] == pytest.approx(truth, rel=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_a_cycle_on_ranks(tmp_path, ranks):
    job = [cyclic_shop.__file__, "--paths=50", "--gap=1e-5", "--output", tmp_path / "run.h5"]
    _, summary = summaries_of([[*job, "--max-iterations=1"], [*job, "--resume"]], ranks)
    assert summary["status"] == "optimal"
    assert summary["objective"] == pytest.approx(cyclic_shop.optimum(), rel=1e-5)
