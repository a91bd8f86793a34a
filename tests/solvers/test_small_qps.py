"""The compiled interior point, on QPs that are built from their optimum."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

from distsp.examples.aircond import aircond
from distsp.kernels.small_qps.mehrotra import UNSOLVED
from distsp.programs.batch import Programs
from distsp.solvers.backends import piqp
from distsp.solvers.backends.small_qps import SmallQpsBackend
from distsp.solvers.interface import NO_LIMITS, SolverSettings, Status
from distsp.solvers.solver import Solver
from distsp.solvers.verify import verify
from distsp.sparse import SparseStack
from tests.support.examples import examples
from tests.support.references import AIRCOND
from tests.support.running import assert_brackets, solved


def limits_around(values, random):
    """Limits, and duals that suit them. Some are missing, some bind, and some meet."""
    kind = random.integers(5, size=values.shape)
    slack = random.choice([0.5, 3, np.inf], (2, *values.shape))
    lower = np.where((kind == 0) | (kind == 2), values, values - slack[0])
    upper = np.where((kind == 1) | (kind == 2), values, values + slack[1])
    sign = np.select([kind == 0, kind == 1, kind == 2], [1, -1, random.normal(size=values.shape)])
    return lower, upper, sign * random.integers(3, size=values.shape)


def planted(seed, count=6, rows=7, columns=12):
    """Returns the programs and their optimal values. Members differ in all but their pattern."""
    random = np.random.default_rng(seed)
    pattern, root = random.random((rows, columns)) < 0.3, random.random((3, columns)) < 0.3
    matrices = pattern * random.normal(size=(count, rows, columns))
    roots = (root | np.eye(3, columns, dtype=bool)) * random.normal(size=(count, 3, columns))
    hessians, x = roots.swapaxes(1, 2) @ roots, random.normal(size=(count, columns))
    lower, upper, reduced = limits_around(x, random)
    row_lower, row_upper, duals = limits_around(np.einsum("kij,kj->ki", matrices, x), random)
    cost = reduced + np.einsum("kij,ki->kj", matrices, duals) - np.einsum("kij,kj->ki", hessians, x)

    def stack(dense):
        i, j = np.nonzero(dense.any(axis=0))
        return SparseStack.from_entries(dense.shape[1:], (i, j, dense[:, i, j]))

    parts = cost, lower, upper, row_lower, row_upper, stack(matrices), stack(hessians)
    programs = Programs(count, *parts, np.zeros((1, 1)), np.zeros(columns, bool))
    return programs, programs.objective_at(x)


def answers(library, programs, keys=None):
    found = library.solve(programs, np.arange(programs.count) if keys is None else keys, NO_LIMITS)
    verify(programs, found)
    return found


@examples(60)
@given(st.integers(0, 10**6))
def test_every_answer_brackets_the_optimum(seed):
    programs, optima = planted(seed)
    found = Solver(SolverSettings(solves_bundles=True)).solve(programs)
    assert found.objective == pytest.approx(optima, abs=1e-5)
    assert (found.bound <= optima + 1e-6).all()


def test_it_solves_nearly_all_by_itself():
    solved = 0
    for seed in range(30):
        found = answers(library := SmallQpsBackend(SolverSettings(), {}), planted(seed)[0])
        solved += ((found.status == Status.OPTIMAL) & (library._steps != UNSOLVED)).sum()
    assert solved >= 0.9 * 30 * 6


def test_no_answer_depends_on_the_others_in_its_call():
    programs, _ = planted(1)
    programs = replace(programs, row_upper=programs.row_upper + 0.1)  # so all have the same slacks
    together, order = answers(SmallQpsBackend(SolverSettings(), {}), programs), np.array([5, 0, 3])
    apart = answers(SmallQpsBackend(SolverSettings(), {}), programs.take(order), order)
    assert np.array_equal(apart.x, together.x[order])


def test_a_start_from_the_last_solution_saves_steps():
    programs, library = planted(2, 12, 30, 60)[0], SmallQpsBackend(SolverSettings(), {})
    answers(library, programs)
    cold = library._steps.sum()
    answers(library, replace(programs, cost=programs.cost * (1 + 1e-9)))
    assert 0 < library._steps.sum() < 0.8 * cold


def test_what_it_cannot_solve_still_gets_its_verdict():
    programs, optima = planted(3)
    lower = programs.lower.copy()
    lower[2], upper = 1e3, np.where(np.arange(6)[:, None] == 2, 1e3, programs.upper)
    found = Solver(SolverSettings(solves_bundles=True)).solve(
        replace(programs, lower=lower, upper=upper)
    )
    assert found.status[2] == Status.INFEASIBLE
    assert np.delete(found.objective, 2) == pytest.approx(np.delete(optima, 2), abs=1e-5)


@pytest.mark.parametrize("method", ["ph", "aph"])
def test_hedging_needs_no_other_library(method, monkeypatch):
    monkeypatch.setattr(piqp.PiqpBackend, "solve", None)
    result = solved(aircond((10, 5, 5, 4)), method=method, bundle_size=100)
    assert result.status == "optimal"
    assert_brackets(result.summary(), AIRCOND["10,5,5,4"])
