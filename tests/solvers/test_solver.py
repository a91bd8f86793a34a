from dataclasses import replace

import numpy as np
import pytest

from distsp.errors import InputError
from distsp.programs.assemble import Subtrees, assemble
from distsp.programs.batch import Programs
from distsp.solvers.backends import highs, piqp
from distsp.solvers.interface import SolverSettings, Status
from distsp.solvers.routes import routes
from distsp.solvers.solver import Solver
from distsp.sparse import SparseStack
from tests.support.random_trees import random_problem

LIBRARIES = ["highs", "piqp", "gurobi"]


def program(cost, row, limits, upper=np.inf, integer=False):
    """Two non-negative columns and one row; each list may have a line for each member."""
    cost, row, limits = (np.atleast_2d(np.array(item, float)) for item in (cost, row, limits))
    return Programs(
        count=max(len(cost), len(row), len(limits)),
        cost=cost,
        lower=np.zeros((1, 2)),
        upper=np.full((1, 2), upper),
        row_lower=limits[:, :1],
        row_upper=limits[:, 1:],
        matrix=SparseStack.from_entries((1, 2), (np.zeros(2, int), np.arange(2), row)),
        hessian=SparseStack.from_entries((2, 2)),
        constant=np.full((1, 1), 10.0),
        integer=np.full(2, integer),
    )


@pytest.mark.parametrize("name", LIBRARIES)
@pytest.mark.parametrize("quadratic", [False, True])
def test_each_library_proves_known_optima(name, quadratic):
    settings = SolverSettings(name)
    for seed in range(12):
        problem, truth = random_problem(seed, quadratic)
        found = Solver(settings).solve(assemble(problem, Subtrees.whole(problem.tree)))
        assert found.status[0] == Status.OPTIMAL
        assert [*found.bound, *found.objective] == pytest.approx([truth] * 2, rel=1e-6, abs=1e-6)
    # Otherwise a wrong sign in this library's duals would hide behind another library's answers.
    assert settings.timers.counts["retries"] <= 6


@pytest.mark.parametrize("name", LIBRARIES)
def test_one_model_follows_every_change(name):
    settings = SolverSettings(name)
    solver, batch = Solver(settings), program([1, 2], [1, 1], [[3, 9], [5, 5], [4, np.inf]])
    found = solver.solve(batch)
    assert found.objective == pytest.approx([13, 15, 14])
    assert found.duals[:, 0] == pytest.approx([1, 1, 1], abs=1e-6)
    batch = replace(batch, cost=np.array([[3.0, 2.0]]))
    assert solver.solve(batch).objective == pytest.approx([16, 20, 18])
    assert solver.solve(replace(batch, upper=np.full((1, 2), 3.0))).bound == pytest.approx(
        [16, 22, 19]
    )
    assert solver.solve(batch).objective == pytest.approx([16, 20, 18])
    found = solver.solve(program([-1, 0], [[1, 1], [4, 1]], [-np.inf, 8]))
    assert found.objective == pytest.approx([2, 8])
    assert found.duals[:, 0] == pytest.approx([-1, -0.25], abs=1e-6)
    assert not settings.timers.counts["retries"]


@pytest.mark.parametrize("name", LIBRARIES)
def test_verdicts_within_one_batch(name):
    batch = program([[1, 1], [-1, 1], [1, 1]], [1, 1], [[-2, -1], [1, np.inf], [1, 2]])
    found = Solver(SolverSettings(name)).solve(batch)
    assert list(found.status) == [Status.INFEASIBLE, Status.UNBOUNDED, Status.OPTIMAL]
    assert found.bound[1] == -np.inf


@pytest.mark.parametrize("name", ["highs", "gurobi"])
def test_integer_programs(name):
    costs, limits = [[1, 2], [1, 1], [-1, 0]], [[3, 9], [1, 1], [1, np.inf]]
    found = Solver(SolverSettings(name)).solve(program(costs, [2, 2], limits, integer=True))
    assert list(found.status) == [Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED]
    assert (*found.x[0], found.objective[0], found.bound[0]) == pytest.approx((2, 0, 12, 12))


def test_slight_curvature_is_not_taken_for_a_ray():
    batch = program([0, -1], [1, 1], [0, np.inf]).with_diagonal(np.array([1e3, 1e-6]), np.arange(2))
    assert Solver(SolverSettings()).solve(batch).bound[0] == pytest.approx(10 - 5e5)


LIES = {
    "a feasible point that is not optimal": lambda found: found.x.__iadd__(1),
    "an infeasible point": lambda found: found.x.fill(0),
    "wrong duals": lambda found: found.duals.__imul__(3),
    "not a number": lambda found: found.x.fill(np.nan),
    "infeasible": lambda found: found.status.fill(Status.INFEASIBLE),
    "unbounded": lambda found: found.status.fill(Status.UNBOUNDED),
}


def make_lie(monkeypatch, module, lie):
    backend = next(it for name, it in vars(module).items() if name.endswith("Backend"))
    honest = backend.solve

    def lying(self, programs, keys, limits):
        found = honest(self, programs, keys, limits)
        LIES[lie](found)
        return found

    monkeypatch.setattr(backend, "solve", lying)


@pytest.mark.parametrize("lie", LIES)
def test_a_wrong_answer_goes_to_another_route(monkeypatch, lie):
    make_lie(monkeypatch, piqp, lie)
    found = Solver(SolverSettings("piqp")).solve(program([1, 2], [1, 1], [3, 9]))
    assert (found.status[0], found.objective[0], found.bound[0]) == (Status.OPTIMAL, 13, 13)


@pytest.mark.parametrize("lie", LIES)
def test_a_wrong_answer_is_never_called_optimal(monkeypatch, lie):
    make_lie(monkeypatch, piqp, lie)
    make_lie(monkeypatch, highs, lie)
    found = Solver(SolverSettings()).solve(program([1, 2], [1, 1], [3, 9]))
    assert found.status[0] in (Status.INACCURATE, Status.FAILED)
    assert found.bound[0] <= 13 + 1e-6 and found.objective[0] >= 13 - 1e-6


def test_a_solver_that_cannot_take_a_program_is_refused():
    with pytest.raises(InputError, match="use --solver scip"):
        routes("highs", has_integers=True, is_quadratic=True)
    with pytest.raises(InputError, match="PIQP cannot"):
        routes("piqp", has_integers=True, is_quadratic=False)
