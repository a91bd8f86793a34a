"""A library that is wrong, or that dies, leads to the next route."""

import signal

import numpy as np
import pytest

from distsp.parallel.helper import Helper
from distsp.programs.batch import Programs
from distsp.solvers import solver
from distsp.solvers.backends import highs
from distsp.solvers.interface import SolverSettings, Status
from distsp.sparse import SparseStack


def program(is_integer):
    """min −x + y, with x ≤ 2.5 + y / 4: −2 at (2, 0) if x is whole, and otherwise −2.5."""
    matrix = SparseStack.from_entries(
        (1, 2), (np.zeros(2, int), np.arange(2), np.array([[1, -0.25]]))
    )
    vectors = [[-1.0, 1.0]], [[0.0, 0.0]], [[9.0, 9.0]], [[-np.inf]], [[2.5]]
    rest = SparseStack.from_entries((2, 2)), np.zeros((1, 1)), np.array([is_integer, False])
    return Programs(1, *map(np.array, vectors), matrix, *rest)


@pytest.mark.parametrize("lies", [1, 9])
def test_a_milp_bound_that_a_cheaper_point_refutes_is_void(monkeypatch, lies):
    honest, left = highs.HighsBackend._solve_integer, iter(range(lies))

    def lying(self, programs, member, limits, into):
        honest(self, programs, member, limits, into)
        if next(left, None) is not None:
            into.x[member], into.bound[member] = (2.0, 1.0), -1.0

    monkeypatch.setattr(highs.HighsBackend, "_solve_integer", lying)
    found = solver.Solver(SolverSettings("highs")).solve(program(is_integer=True))
    assert (found.status[0], found.objective[0]) == (Status.OPTIMAL, -2)
    assert found.bound[0] == pytest.approx(-2)


def test_so_is_a_claim_of_infeasibility_on_which_the_routes_differ(monkeypatch):
    claims = iter([Status.UNBOUNDED, Status.INFEASIBLE])

    def lying(self, programs, member, limits, into):
        into.status[member], into.x[member] = next(claims), np.nan

    monkeypatch.setattr(highs.HighsBackend, "_solve_integer", lying)
    found = solver.Solver(SolverSettings("highs")).solve(program(is_integer=True))
    assert (found.status[0], found.objective[0]) == (Status.OPTIMAL, -2)


def test_a_solver_process_that_dies_leads_to_another_library(monkeypatch):
    ask, asked = Helper.ask, []

    def ask_and_crash_once(self, *arguments):
        if not asked:
            self._process.send_signal(signal.SIGSEGV)
        asked.append(self)
        ask(self, *arguments)

    monkeypatch.setattr(Helper, "ask", ask_and_crash_once)
    monkeypatch.setattr(solver, "is_large", lambda _: True)
    with pytest.warns(RuntimeWarning, match="piqp failed.*highs"):
        found = solver.Solver(SolverSettings("piqp")).solve(program(is_integer=False))
    assert (found.status[0], found.objective[0], len(asked)) == (Status.OPTIMAL, -2.5, 2)
