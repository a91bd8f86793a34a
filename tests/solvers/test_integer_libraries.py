"""SCIP and the compiled branch and bound, against SciPy and against enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from distsp.programs.batch import Programs
from distsp.solvers.backends import small_milps
from distsp.solvers.backends.lazy_search import LazySearch, Verdict
from distsp.solvers.interface import NO_LIMITS, MilpLimits, SolverSettings, Status
from distsp.solvers.objective_steps import objective_steps
from distsp.solvers.solver import Solver
from distsp.sparse import SparseStack
from tests.support.examples import examples

EXACT = SolverSettings(gap=0.0, abs_gap=1e-7, shares_warm_starts=True)


def knapsacks(seed, rows=5, columns=12, count=4, whole=False):
    """Some of them are infeasible."""
    random = np.random.default_rng(seed)
    is_present = random.random((rows, columns)) < 0.6
    values = random.uniform(-4, 9, (count, is_present.sum())).round(0 if whole else 3)
    matrix = SparseStack.from_entries((rows, columns), (*np.nonzero(is_present), values))
    upper = random.choice([0, 1, 1, 3.5, 6], (count, columns))
    middle = matrix.times(upper * random.random((count, columns)))
    room = random.choice([0.2, 2, np.inf], (2, count, rows))
    return Programs(
        count=count,
        cost=random.uniform(-9, 5, (count, columns)).round(0 if whole else 3),
        lower=np.zeros((1, columns)),
        upper=upper,
        row_lower=middle - room[0],
        row_upper=middle + room[1],
        matrix=matrix,
        hessian=SparseStack.from_entries((columns, columns)),
        constant=np.full((1, 1), 0.3),
        integer=(random.random(columns) < 0.8) | whole,
    )


def optima(programs):
    found = []
    for k in range(programs.count):
        rows = LinearConstraint(
            programs.matrix.member(k), programs.row_lower[k], programs.row_upper[k]
        )
        bounds = Bounds(0, np.where(programs.integer, programs.upper[k] // 1, programs.upper[k]))
        options = {"mip_rel_gap": 0, "presolve": False}
        own = milp(
            programs.cost[k],
            constraints=rows,
            integrality=programs.integer,
            bounds=bounds,
            options=options,
        )
        found.append(own.fun + 0.3 if own.success else np.inf)
    return np.array(found)


@examples(30)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([(5, 12), (25, 45)]))
def test_the_compiled_search_proves_each_optimum_or_infeasibility(seed, whole, shape):
    programs = knapsacks(seed, *shape, whole=whole)
    if shape[0] > 5:  # most columns are easily fixed, so the search restarts
        programs = replace(
            programs, row_lower=programs.row_lower - 6, upper=programs.upper.clip(0, 1)
        )
    found = small_milps.SmallMilpsBackend(EXACT, small_milps.PLAIN).solve(
        programs, np.arange(4), NO_LIMITS
    )
    truth, is_solved = optima(programs), found.status == Status.OPTIMAL
    assert found.is_proven.all() and (is_solved == np.isfinite(truth)).all()
    assert found.bound[is_solved] + 0.3 == pytest.approx(truth[is_solved], abs=1e-5)
    assert programs.objective_at(found.x)[is_solved] == pytest.approx(truth[is_solved], abs=1e-5)


def test_what_it_cannot_finish_goes_to_highs(monkeypatch):
    monkeypatch.setattr(small_milps, "FIRST_WORK", 1e4)
    programs = knapsacks(1, columns=30)
    found = small_milps.SmallMilpsBackend(EXACT, small_milps.PLAIN).solve(
        programs, np.arange(4), NO_LIMITS
    )
    assert not found.is_proven.any()
    assert found.bound + 0.3 == pytest.approx(optima(programs), abs=1e-5)


def test_an_objective_has_steps_only_if_its_costs_fall_on_whole_columns():
    programs = knapsacks(0, whole=True)
    assert objective_steps(replace(programs, cost=0.25 * programs.cost)).tolist() == [0.25] * 4
    assert not objective_steps(replace(programs, cost=np.pi * programs.cost)).any()
    assert not objective_steps(replace(programs, integer=np.arange(12) > 2)).any()


@pytest.mark.parametrize("seed", range(4))
def test_scip(seed):
    programs = knapsacks(seed)
    found, truth = Solver(replace(EXACT, name="scip")).solve(programs), optima(programs)
    assert found.objective == pytest.approx(truth, abs=1e-5)
    assert (found.status == np.where(truth < np.inf, Status.OPTIMAL, Status.INFEASIBLE)).all()
    assert found.bound[truth < np.inf] == pytest.approx(truth[truth < np.inf], abs=1e-5)


def test_scip_at_a_limit_still_gives_a_solution_and_a_bound():
    programs = knapsacks(3, rows=12, columns=60, count=1)
    found = Solver(replace(EXACT, name="scip")).solve(programs, limits=MilpLimits(seconds=0.0))
    assert found.status[0] == Status.OPTIMAL and found.bound[0] < found.objective[0] < np.inf


@pytest.mark.parametrize("seed", range(3))
def test_integers_with_a_quadratic_cost_need_no_licence(seed):
    factor = np.random.default_rng(seed).normal(size=(5, 5))
    hessian, programs = factor @ factor.T, knapsacks(seed, rows=1, columns=5, count=1, whole=True)
    curved = SparseStack.from_entries((5, 5), (*np.nonzero(hessian), hessian.reshape(1, -1)))
    free = np.full((1, 1), np.inf)
    programs = replace(
        programs, hessian=curved, upper=np.full((1, 5), 3.0), row_lower=-free, row_upper=free
    )
    points = np.array(list(product(range(4), repeat=5)))
    truth = (points @ programs.cost[0] + ((points @ hessian) * points).sum(axis=1) / 2).min() + 0.3
    found = Solver(replace(EXACT, name="scip", abs_gap=1e-5)).solve(programs)
    assert found.status[0] == Status.OPTIMAL and found.objective[0] == pytest.approx(truth)
    assert truth - 1e-4 <= found.bound[0] <= truth + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_nodes_that_a_lazy_search_gives_away_hold_the_rest_of_its_problem(seed):
    random = np.random.default_rng(seed)
    sizes, program = random.integers(20, 99, (5, 30)), knapsacks(0, 5, 30, count=1, whole=True)
    program = replace(
        program,
        cost=sizes.mean(axis=0, keepdims=True) + random.uniform(0, 20, 30),
        upper=np.tile([1.0, 2.0, 0.0], (1, 10)),
        matrix=SparseStack.from_entries((5, 30), (*np.nonzero(sizes), sizes.reshape(1, -1) + 0.0)),
        row_lower=sizes.sum(axis=1)[None] / 2.1,
        row_upper=np.full((1, 5), np.inf),
    )
    none = np.zeros(0, np.int64)

    def search(boxes):
        no_rows, is_wide = Verdict(np.zeros((0, 1))), np.zeros(30, bool)
        return LazySearch(program, none, none, is_wide, lambda *_: no_rows, boxes, EXACT)

    def ended(own):
        own.advance(10**6)
        own.close()
        return own.closed

    first = search([(-np.inf, np.zeros((0, 3)))])
    first.advance(12)
    bound, saved = first.bound, first.open_boxes()
    assert min(own for own, _ in saved) == pytest.approx(bound) and len(saved) > 3
    (given,) = first.give_away(2, np.inf)
    assert given and len(first.open_boxes()) == len(saved) - len(given)
    known, parts = first.closed, [ended(first), ended(search(given))]
    assert min(parts) == pytest.approx(optima(program)[0])
    (resumed := search(saved)).advance(1)
    assert {own.tobytes() for _, own in resumed.open_boxes()} <= {own.tobytes() for _, own in saved}
    assert min(known, ended(resumed)) == pytest.approx(min(parts))
