"""Duals, against those of an extensive form that SciPy solves."""

import csv
import json
from unittest import mock

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import linprog

import distsp
from distsp.run.prices import interior, mixtures
from tests.support.examples import examples
from tests.support.running import ROOT, python

N, M = 4, 3  # a node's columns and rows


def random_tree(seed, branching, maximize=False, unit=1.0, integer=False):
    """A problem, and a function that gives its weighted duals by stage. Dense random data leave
    neither the optimum nor the duals a choice. The rows of each stage have their own unit."""
    random, sign, counts = (
        np.random.default_rng(seed),
        1 - 2 * maximize,
        np.cumprod([1, *branching]),
    )
    starts = np.append(0, np.cumsum(counts))
    cost, rows = np.zeros((starts[-1], N)), np.zeros((starts[-1], M, starts[-1], N))
    limits, stages, chances = np.zeros((starts[-1], M)), [], np.ones(1)
    for t, count in enumerate(counts):
        nodes, parents = (
            starts[t] + np.arange(count),
            np.arange(count) // (count // counts[t - 1] if t else 1),
        )
        own = random.uniform(0.2, 1, count)
        own /= np.bincount(parents, own)[parents]
        chances = chances[parents] * own
        costs = random.uniform(1, 3, (count, N)) * (1 if t else 0.6)
        matrix, link = random.uniform(0.1, 1, (2, count, M, N)) * unit**t
        limits[nodes] = random.uniform(2, 5, (count, M)) * (1 + t) * unit**t
        cost[nodes], rows[nodes, :, nodes] = chances[:, None] * costs, matrix
        data = {"cost": sign * costs, "matrix": matrix, "row_lower": limits[nodes]}
        if t:
            rows[nodes, :, starts[t - 1] + parents] = link
            data |= {"link": link, "parents": parents, "probabilities": own}
        else:
            data = {name: values[0] for name, values in data.items()}
        stages.append(distsp.StageArrays(**data, integer=integer & (np.arange(N) == 0)))
    sizes = np.abs(limits).ravel()

    def duals(bounds=(0, None)):
        matrix = rows.reshape(limits.size, -1) / sizes[:, None]
        found = linprog(cost.ravel(), -matrix, -np.ones(limits.size), bounds=bounds)
        return np.split(-sign * (found.ineqlin.marginals / sizes).reshape(-1, M), starts[1:-1])

    return distsp.from_arrays(stages, maximize=maximize), duals


def duals_in(result):
    stages = range(1, result.stages + 1)
    return [
        np.array([result.duals(f"row{t}[{i}]", weighted=True) for i in range(M)]).T for t in stages
    ]


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        nearly_zero = max(1e-6 * np.abs(other).max(), 1e-10)
        assert np.asarray(one) == pytest.approx(other, rel=1e-5, abs=nearly_zero)


@pytest.mark.parametrize("method", ["ef", "benders", "ph", "dr"])
@examples(4)
@given(
    st.integers(0, 10**6), st.sampled_from([[7], [4, 2], [3, 2, 2]]), st.booleans(), st.booleans()
)
def test_they_are_those_of_the_extensive_form(method, seed, branching, maximize, is_partial):
    problem, expected = random_tree(seed, branching, maximize, unit=[1.0, 1e4][seed % 2])
    with mock.patch.object(mixtures, "SMALL", 0 if is_partial else 10**6):
        result = distsp.solve(problem, method, duals=True)
    assert_same(duals_in(result), expected())
    last = f"row{result.stages}[0]"
    assert result.duals(last) * result.probabilities == pytest.approx(
        result.duals(last, weighted=True)
    )


def test_many_scenarios_are_never_solved_together():
    problem, expected = random_tree(0, [300])
    with (
        mock.patch.object(mixtures, "SMALL", 0),
        mock.patch.object(mixtures, "solve_form", wraps=mixtures.solve_form) as solve,
    ):
        assert_same(duals_in(distsp.solve(problem, "benders", 1e-6, duals=True)), expected())
    assert max(len(call.args[1]) for call in solve.call_args_list) == 1


@pytest.mark.parametrize("shortage", [0.0, np.inf])
def test_prices_pay_for_capacity_where_every_scenario_has_a_kink(shortage):
    """All 200 need the same 50 of one good. Only their own demands for the other differ."""
    demands = np.column_stack([np.full(200, 50.0), np.random.default_rng(0).uniform(9, 90, 200)])
    first = distsp.StageArrays(cost=[10.0, 7.0])
    rows = {"matrix": np.eye(2), "link": np.eye(2), "row_lower": demands}
    problem = distsp.from_arrays(
        [first, distsp.StageArrays(cost=[33.0] * 2, upper=shortage, **rows)]
    )
    with mock.patch.object(mixtures, "SMALL", 0):
        result = distsp.solve(problem, "benders", duals=True)
    prices = np.array([result.duals(f"row2[{i}]") for i in (0, 1)]).T
    assert prices.mean(axis=0) == pytest.approx([10, 7]) and prices.min() >= -1e-9
    assert (prices * demands).sum(axis=1).mean() == pytest.approx(result.objective)
    assert not shortage or prices.max() <= 33 + 1e-9


def test_the_interior_point_gives_them_too():
    problem, expected = random_tree(1, [6], maximize=True)
    with (
        mock.patch.object(interior, "LARGE_NODE", 0),
        mock.patch("distsp.run.prices.duals.whole_duals", None),
    ):
        assert_same(duals_in(distsp.solve(problem, duals=True)), expected())


def test_integers_are_fixed_at_the_policy():
    problem, expected = random_tree(3, [3, 2], integer=True)
    result = distsp.solve(problem, duals=True)
    values = result.to_pandas().value.to_numpy()
    assert values[::N].any()
    bounds = [(x, x) if j % N == 0 else (0, None) for j, x in enumerate(values)]
    assert_same(duals_in(result), expected(bounds))


def test_a_quadratic_cost():
    """Buying x at x² / 2 must cover each demand, so the largest has the whole price."""
    first = distsp.StageArrays(cost=[0], hessian=[[1]])
    second = distsp.StageArrays(cost=[0], matrix=[[0]], link=[[1]], row_lower=[[1], [3]])
    result = distsp.solve(distsp.from_arrays([first, second]), "ph", duals=True)
    assert result.duals("row2[0]") == pytest.approx([0, 6], abs=1e-5)


ON_RANKS = """
import json, sys
import distsp
from distsp.run.prices import mixtures
from tests.run.test_duals import duals_in, random_tree

mixtures.SMALL = 0
cases = [("ef", [2], True), ("benders", [9], False), ("ph", [5, 2], False)]
for method, branching, integer in cases:
    problem = random_tree(5, branching, integer=integer)[0]
    result = distsp.solve(problem, method, duals=True, output=sys.argv[1], overwrite=True)
open(sys.argv[2], "w").write(json.dumps([it.tolist() for it in duals_in(result)]))
"""


def test_on_ranks_and_in_the_files(tmp_path):
    run, found, table = (tmp_path / name for name in ("run.h5", "found.json", "run.csv"))
    done = python("-c", ON_RANKS, run, found, ranks=3, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    problem, expected = random_tree(5, [5, 2])
    assert_same(json.loads(found.read_text()), expected())
    with h5py.File(run) as file:
        stages = file["stages"].values()
        assert_same([it["duals"][:] * it["probability"][:][:, None] for it in stages], expected())
        assert not any(it.attrs["duals_are_weighted"] for it in stages)
    distsp.report(run, csv=table)
    rows = [it for it in csv.DictReader(table.read_text().splitlines()) if it["constraint"]]
    frame = distsp.solve(problem, duals=True).to_pandas(duals=True)
    assert [it["constraint"] for it in rows] == frame.constraint.tolist()
    for name in ("dual", "weighted_dual"):
        assert [float(it[name]) for it in rows] == pytest.approx(frame[name].tolist(), abs=1e-7)
    assert distsp.evaluate(problem, table).status == "optimal"


def test_what_has_no_duals_says_why():
    problem, _ = random_tree(0, [2])
    with pytest.raises(distsp.InputError, match="solve with duals=True"):
        distsp.solve(problem).duals("row1[0]")
    with pytest.raises(distsp.InputError, match="no constraint row1"):
        distsp.solve(problem, duals=True).duals("row1")
    with pytest.raises(distsp.InputError, match="does not go with --nested-risk"):
        distsp.solve(problem, duals=True, nested_risk="worst")
