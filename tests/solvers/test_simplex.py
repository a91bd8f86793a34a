"""The compiled simplex method on its own, with no other route to fall back on."""

from dataclasses import replace
from itertools import cycle
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from distsp.parallel.communicator import Communicator
from distsp.programs.batch import Programs
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.solvers.interface import MilpLimits, SolverSettings, Status
from distsp.solvers.routes import SIMPLEX
from distsp.solvers.verify import verify
from distsp.sparse import SparseStack
from distsp.timing import Timers
from tests.support.examples import examples
from tests.support.modelled import optimum_by_scipy, planning

VERDICTS = {0: Status.OPTIMAL, 2: Status.INFEASIBLE, 3: Status.UNBOUNDED}


def degenerate_lps(seed, rows, columns, count=6, varies=()):
    """With small whole numbers, so that ties are everywhere."""
    random = np.random.default_rng(seed)

    def drawn(name, choices, size):
        return random.choice(choices, (count if name in varies else 1, size)).astype(float)

    at = np.nonzero(random.random((rows, columns)) < 3 / rows)
    matrix = SparseStack.from_entries(
        (rows, columns), (*at, drawn("matrix", range(-3, 4), len(at[0])))
    )
    point, room = random.integers(0, 3, (count, columns)), [0, 1, 2, np.inf]
    activity = matrix.times(point) + drawn("shift", [0] * 3 * rows + [9], rows)
    limits = [
        values + side * drawn("room", room, values.shape[1])
        for values in (point, activity)
        for side in (-1, 1)
    ]
    cost = drawn("cost", range(-2, 3), columns)
    rest = SparseStack.from_entries((columns, columns)), np.zeros((1, 1)), np.zeros(columns, bool)
    return Programs(count, cost, *limits, matrix, *rest)


def by_scipy(lp):
    def solved(cost):
        rows = LinearConstraint(lp.matrix.member(0), lp.row_lower[0], lp.row_upper[0])
        bounds = Bounds(lp.lower[0], lp.upper[0])
        return milp(cost, constraints=rows, bounds=bounds, options={"presolve": False})

    return solved(lp.cost[0]) if (found := solved(0 * lp.cost[0])).success else found


def by_kernel(library, programs):
    return library.solve(programs, np.arange(programs.count), MilpLimits())


@examples(80)
@given(
    st.integers(0, 10**6),
    st.integers(1, 60),
    st.integers(1, 60),
    st.sets(st.sampled_from(["matrix", "cost", "room", "shift"])),
)
def test_it_agrees_with_scipy(seed, rows, columns, varies):
    programs = degenerate_lps(seed, rows, columns, varies=varies)
    found = by_kernel(SIMPLEX.open(SolverSettings()), programs)
    verify(programs, found)
    for member in range(programs.count):
        truth = by_scipy(programs.take(np.array([member])))
        assert found.status[member] == VERDICTS[truth.status]
        if truth.success:
            assert found.objective[member] == pytest.approx(truth.fun, abs=1e-6)
            assert found.bound[member] == pytest.approx(truth.fun, abs=1e-5)


def test_each_member_starts_from_its_own_last_basis():
    programs = degenerate_lps(0, 80, 120, varies=["cost"])
    programs = replace(programs, lower=programs.lower.clip(-5), upper=programs.upper.clip(None, 5))
    library = SIMPLEX.open(run := SolverSettings())
    assert not by_kernel(library, programs).status.any()
    cold = run.timers.counts["pivots"]
    by_kernel(library, programs)
    assert 100 < cold == run.timers.counts["pivots"]


def test_an_lp_that_is_stopped_again_and_again_goes_on(monkeypatch):
    programs = degenerate_lps(0, 300, 450, varies=["cost"])
    programs = replace(programs, lower=programs.lower.clip(-5), upper=programs.upper.clip(None, 5))
    programs = programs.take(np.array([0]))
    programs = replace(programs, row_lower=programs.row_lower - 9, row_upper=programs.row_upper + 9)
    by_kernel(library := SIMPLEX.open(SolverSettings()), programs)
    second = replace(programs, cost=-programs.cost)
    looks = cycle([1.0, 0.0])
    monkeypatch.setattr("distsp.solvers.backends.simplex.WORK_A_CALL", 1)
    monkeypatch.setattr(SolverSettings, "seconds_left", property(lambda _: next(looks)))
    statuses = [by_kernel(library, second).status[0] for _ in range(30)]
    assert statuses[0] == Status.STOPPED and Status.OPTIMAL in statuses


def counts_of(problem, **options):
    comm = Communicator(Timers())
    result = solve(problem, Options(method="benders", **options), comm, Log(None))
    return comm.timers.counts, result.certificate


@pytest.mark.slow
def test_it_solves_nearly_all_of_a_run_unless_a_solver_is_named():
    problem = planning(scenarios=200)
    counts, found = counts_of(problem, balance=False)
    assert counts["pivots"] and counts["retries"] < counts["solves"] / 100
    assert found.bound <= optimum_by_scipy(problem) * (1 + 1e-9) <= found.objective * (1 + 2e-9)
    assert not counts_of(problem, solver="highs", max_iterations=2)[0]["pivots"]


def test_a_wrong_answer_of_the_kernel_goes_to_another_route():
    problem = planning(scenarios=20)
    with patch.dict("distsp.solvers.backends.simplex.PLAIN", optimality=10.0):
        counts, found = counts_of(problem)
    assert counts["retries"] and found.gap <= 1e-4
    assert found.bound <= optimum_by_scipy(problem) * (1 + 1e-9)
