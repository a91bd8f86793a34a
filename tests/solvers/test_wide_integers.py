"""Integers with thousands of values: who solves them, and that no bound is beyond the optimum."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

from distsp.solvers.interface import NO_LIMITS
from distsp.solvers.routes import HIGHS, SCIP, routes_of
from distsp.solvers.solver import Solver
from distsp.solvers.wide_integers import wide_integers
from tests.solvers.test_integer_libraries import EXACT, knapsacks, optima
from tests.support.examples import examples


def lattice(seed):
    """Rows with little room, where few whole points are near the relaxation's optimum."""
    random = np.random.default_rng(seed)
    size = 10.0 ** random.choice([3, 4, 5, 6])
    program = knapsacks(seed, int(random.integers(2, 7)), int(random.integers(3, 12)), 1, True)
    upper = np.where(program.upper == 0, 1, program.upper * size)
    middle = program.matrix.times(upper * random.random(upper.shape))
    room = random.choice([2, 0.1 * size, np.inf], (2, *middle.shape))
    return replace(program, upper=upper, row_lower=middle - room[0], row_upper=middle + room[1])


def test_scip_goes_first_only_where_most_integers_are_wide_and_no_solver_is_named():
    small = knapsacks(0, whole=True)
    wide = replace(small, upper=np.full((1, 12), 5000.0))
    few = replace(small, upper=np.where(np.arange(12) < 3, 5000.0, 1.0)[None])
    assert routes_of("auto", wide) == [SCIP[0], *HIGHS]
    assert routes_of("highs", wide) == routes_of("auto", few) == routes_of("auto", small) == HIGHS
    assert routes_of("auto", replace(wide, row_upper=np.full((1, 5), 1e9))) == HIGHS


def test_an_integer_with_no_bound_is_wide_only_if_a_row_asks_for_much():
    small = replace(knapsacks(0, whole=True), upper=np.full((1, 12), np.inf))
    asking = replace(small, row_lower=np.full((1, 5), 1e4), row_upper=np.full((1, 5), np.inf))
    assert not wide_integers(small).any()
    assert wide_integers(asking).tolist() == small.matrix.member(0).toarray().any(axis=0).tolist()


@pytest.mark.parametrize("route", SCIP)
@pytest.mark.parametrize("seed", [496, 760, 1867, 4603, 4856, 4864, 5228])
def test_no_cut_of_scip_loses_the_optimum(seed, route):
    """With all its cuts, SCIP loses each of these by one of the routes."""
    program = lattice(seed)
    found = route.open(EXACT).solve(program, np.arange(1), NO_LIMITS)
    assert found.bound + 0.3 == pytest.approx(optima(program), abs=1e-3)


def test_no_rounding_cut_loses_the_optimum_of_a_mixed_program():
    program = knapsacks(30128, rows=4, columns=10, count=1)
    program = replace(
        program,
        upper=np.where(program.upper == 0, 1, 1000 * program.upper),
        row_lower=np.array([[-np.inf, -np.inf, 47618.7729, 26533.3106]]),
        row_upper=np.array([[np.inf, -26252.4399, 47718.9729, 26635.3106]]),
    )
    assert Solver(EXACT).solve(program).bound == pytest.approx(optima(program), abs=1e-3)


@examples(20)
@given(st.integers(0, 10**6))
def test_a_wide_knapsack_has_the_optimum_that_enumeration_finds(seed):
    program = knapsacks(seed, rows=2, columns=2, count=1, whole=True)
    limits = np.random.default_rng(seed).uniform(0, 2000, (1, 2))
    program = replace(
        program, upper=np.full((1, 2), 400.0), row_lower=limits - np.inf, row_upper=limits
    )
    points = np.indices((401, 401)).reshape(2, -1)
    fits = (program.matrix.member(0) @ points <= limits.T).all(axis=0)
    truth, found = (program.cost[0] @ points)[fits].min() + 0.3, Solver(EXACT).solve(program)
    assert [found.bound[0], found.objective[0]] == pytest.approx([truth, truth], abs=1e-5)
