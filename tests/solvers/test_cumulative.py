"""Running sums of integers stand in for their terms, and the optimum stays the same."""

import numpy as np
import pytest

from distsp.certificate.appraisal import appraise
from distsp.methods.ef import WholeProgram
from distsp.parallel.communicator import Communicator
from distsp.programs.assemble import Subtrees, assemble
from distsp.solvers.cumulative import Cumulative
from distsp.solvers.interface import SolverSettings
from distsp.solvers.solver import Solver
from distsp.timing import Timers
from tests.support.designs import expansion, network
from tests.support.modelled import optimum_by_scipy


def extensive_form(problem):
    return assemble(problem, Subtrees.whole(problem.tree))


def test_rows_and_costs_keep_their_values():
    program = extensive_form(expansion(0))
    cumulative, x = Cumulative.of(program), np.random.default_rng(0).random((1, program.columns))
    new, sums = cumulative.program, cumulative.sums(x)
    assert sums[0, :9].reshape(3, 3) == pytest.approx(x[0, :9].reshape(3, 3).cumsum(axis=0))
    assert cumulative.terms(sums) == pytest.approx(x)
    assert new.objective_at(sums) == pytest.approx(program.objective_at(x))
    assert new.matrix.times(sums)[:, : program.rows] == pytest.approx(program.matrix.times(x))


def test_other_programs_are_left_alone():
    assert Cumulative.of(extensive_form(network(0))) is None


@pytest.mark.parametrize("seed", range(3))
def test_the_solution_is_an_optimal_policy(seed):
    whole = WholeProgram(problem := expansion(seed), with_sums=True)
    policy = whole.policy_of(x := Solver(SolverSettings(gap=1e-7)).solve(whole.program).x)
    cost = appraise(problem, policy, Communicator(Timers())).cost
    assert cost == pytest.approx(optimum_by_scipy(problem), rel=1e-6)
    assert whole.solution_of(policy) == pytest.approx(x)
