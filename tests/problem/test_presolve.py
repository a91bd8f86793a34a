import h5py
import numpy as np
import pytest
from hypothesis import given, strategies as st

import distsp
from distsp.transforms.presolve import presolved
from tests.support.examples import examples
from tests.support.modelled import extensive_form, optimum_by_scipy, stage, untidy
from tests.support.running import solved

SEEDS = st.integers(0, 10**6)


@examples(150)
@given(SEEDS, st.integers(2, 4), st.booleans(), st.booleans())
def test_the_optimum_is_the_same_with_and_without_it(seed, stages, integers, joins):
    problem = untidy(seed, stages, integers)
    truth = optimum_by_scipy(problem)
    assert optimum_by_scipy(presolved(problem, None, joins)) == pytest.approx(truth, abs=1e-5)


@examples(40)
@given(SEEDS, st.integers(2, 3), st.sampled_from(["ef", "benders", "ph"]))
def test_the_postsolved_policy_meets_the_original_rows(seed, stages, method):
    problem = untidy(seed, stages)
    result, lp = solved(problem, method=method, max_iterations=2000), extensive_form(problem)
    x = np.concatenate([table.ravel() for table in result.certificate.policy.decisions])
    activity = lp.matrix.member(0) @ x
    assert (lp.row_lower - 1e-5 <= activity).all() and (activity <= lp.row_upper + 1e-5).all()
    assert (lp.lower <= x).all() and (x <= lp.upper).all()
    assert result.status == "optimal"
    assert lp.cost[0] @ x == pytest.approx(optimum_by_scipy(problem), rel=1e-4, abs=1e-5)


def test_it_removes_many_of_those_rows():
    problems = [untidy(seed, 3) for seed in range(20)]
    before, after = (
        sum(extensive_form(p).rows for p in some) for some in (problems, map(presolved, problems))
    )
    assert after < 0.7 * before


def test_each_reduction_does_its_part():
    first = stage(cost=[1, 1], lower=-np.inf)
    rows = np.array(
        [
            [2, 0, 0, 0, 0],  # a bound on the first stage
            [1, 1, 0, 0, 0],  # a row of the first stage
            [0, 0, 1, 0, 1],  # a bound, once the fixed column is out
            [0, 0, 1, 1, 0],  # redundant
            [1, 0, 1, 1, 0],
            [-2, 0, -2, -2, 0],  # parallel to the one before
            [0, 1, 0, 1, 0],  # with a random limit
        ]
    )
    lower = np.array([[4, 5, 3, -1, 6, -18, demand] for demand in (1, 2)])
    second = stage([1, 1, 1], rows[:, 2:], rows[:, :2], lower, lower=[0, 0, 2], upper=[9, 9, 2])
    root, leaf = presolved(distsp.from_arrays([first, second])._problem).stages
    assert (root.rows, leaf.rows) == (1, 2)
    assert (root.template.lower[0], leaf.template.lower[0]) == (2, 1)
    assert (leaf.template.row_lower[0], leaf.template.row_upper[0]) == (-18, -12)


@pytest.mark.parametrize(
    ("lower", "upper"),
    [([[3, -np.inf]] * 2, [np.inf, 2]), ([[0, 0], [3, 0]], [[2, 9], [4, 9]])],
    ids=["in each scenario", "between scenarios"],
)
def test_rows_that_contradict_each_other_are_still_infeasible(lower, upper):
    second = stage([1], [[0], [0]], [[1], [1]], lower, upper)
    problem = distsp.from_arrays([stage(cost=[1]), second])
    for method in ("ef", "benders", "ph", "ipm"):
        assert distsp.solve(problem, method).status == "infeasible"


def with_fixed_columns(fixed_at=2.0):
    """Three stages. The second has a fixed column that the third uses, and so has the last."""
    demands = np.array([[3.0], [7.0]])
    first = stage(cost=[1.5], upper=9)
    bounds = {"lower": [fixed_at, 0], "upper": [fixed_at, 20]}
    second = stage([5, 2], [[1, 1]], [[1]], demands, **bounds)
    third = stage([1, 3], [[1, 1]], [[0.5, 1, 1]], 2 * demands + 4, **bounds)
    return distsp.from_arrays([first, second, third])


def test_fixed_columns_leave_the_problem():
    problem = with_fixed_columns()._problem
    assert [it.columns for it in presolved(problem).stages] == [1, 1, 1]
    assert optimum_by_scipy(presolved(problem)) == pytest.approx(optimum_by_scipy(problem))


@pytest.mark.parametrize("method", ["ef", "benders", "ph", "aph"])
def test_fixed_columns_come_back_in_the_policy_and_the_run_file(method, tmp_path):
    problem, path = with_fixed_columns(), tmp_path / "run.h5"
    distsp.solve(problem, method, max_iterations=1, output=path)
    result = distsp.solve(problem, method, output=path, resume=True)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum_by_scipy(problem._problem), rel=1e-4)
    with h5py.File(path) as file:
        assert {*file["stages/2/solution"][:, 0], *file["stages/3/solution"][:, 0]} == {2.0}
    changed = with_fixed_columns(3.0)
    again = distsp.solve(changed, method, start=path)
    assert again.objective == pytest.approx(optimum_by_scipy(changed._problem), rel=1e-4)
