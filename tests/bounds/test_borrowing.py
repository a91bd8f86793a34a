from dataclasses import replace

import numpy as np
from distsp.bounds.integer import root_table
from hypothesis import given, settings
from hypothesis import strategies as st

from distsp.cuts.borrowing import best_lenders, can_borrow_duals, own_terms, rows_in_common
from distsp.examples.catalogue import build_example
from distsp.parallel.communicator import Communicator
from distsp.problem.assemble import assemble_unweighted
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.solvers.interface import SolverSettings
from distsp.solvers.solver import Solver
from distsp.timing import Timers
from tests.support.random_trees import random_problem


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_a_borrowed_bound_holds_and_is_exact_for_the_lender(seed, boxed):
    one = assemble_unweighted(random_problem(seed, boxed=True)[0], 0)
    random = np.random.default_rng(seed)
    shifts = random.normal(0, 0.3, (12, one.rows)) * (random.random(one.rows) < 0.6)
    programs = replace(
        one,
        count=12,
        row_lower=one.row_lower + shifts,
        row_upper=one.row_upper + np.abs(shifts),
        upper=one.upper if boxed else np.where(one.cost > 0, np.inf, one.upper),
        constant=random.normal(size=(12, 1)),
    )
    assert can_borrow_duals(programs)
    truth, stealing = Solver(SolverSettings()).solve(programs), np.array([1, 4, 9])
    rests = (truth.bound - own_terms(programs, truth.duals))[stealing]
    lenders, terms = best_lenders(programs, truth.duals[stealing], rests)
    bounds = rests[lenders] + terms
    assert (bounds <= truth.objective + 1e-6).all()
    assert (bounds[stealing] >= truth.bound[stealing] - 1e-6).all()
    dearer, comm = programs.with_added_cost(np.ones((1, 1)), np.array([0])), Communicator(Timers())
    assert rows_in_common([programs, programs.take(stealing)], comm) == one.rows
    assert not rows_in_common([programs, dearer], comm)
    assert not can_borrow_duals(programs.with_added_cost(shifts[:, :1] + 1, np.array([0])))


def test_borrowing_saves_lps_and_ends_at_the_same_optimum(monkeypatch):
    def run():
        comm = Communicator(Timers())
        result = solve(problem, Options(method="benders", gap=1e-7), comm, Log(None))
        return result.certificate.bound, comm.timers.counts["solves"]

    problem = build_example("sslp", {"servers": 5, "clients": 8, "scenarios": 150}, 0)
    bound, solves = run()
    monkeypatch.setattr(root_table, "rows_in_common", lambda *_: 0)
    plain_bound, plain_solves = run()
    assert abs(bound - plain_bound) < 1e-4 and solves < 0.7 * plain_solves
