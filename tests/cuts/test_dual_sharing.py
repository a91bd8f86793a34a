from dataclasses import replace

import numpy as np
from hypothesis import given, strategies as st

from distsp.cuts.dual_sharing import RowLimits, can_share_duals, rows_in_common
from distsp.parallel.communicator import Communicator
from distsp.programs.assemble import assemble_unweighted
from distsp.solvers.interface import SolverSettings
from distsp.solvers.solver import Solver
from distsp.timing import Timers
from tests.support.examples import examples
from tests.support.random_trees import random_problem


@examples(40)
@given(st.integers(0, 10**6), st.booleans())
def test_a_shared_bound_holds_and_is_exact_for_the_lp_that_gave_it(seed, boxed):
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
    assert can_share_duals(programs)
    truth, sharing = Solver(SolverSettings()).solve(programs), np.array([1, 4, 9])
    limits = RowLimits(programs)
    vertices = limits.vertices(truth.duals[sharing], truth.bound[sharing, None], sharing)
    bounds = limits.best(vertices, np.zeros(0))[1] if len(vertices) else np.full(12, -np.inf)
    assert (bounds <= truth.objective + 1e-6).all()
    assert (bounds[sharing] >= truth.bound[sharing] - 1e-6).all()
    dearer, comm = programs.with_added_cost(np.ones((1, 1)), np.array([0])), Communicator(Timers())
    assert rows_in_common([programs, programs.take(sharing)], comm) == one.rows
    assert not rows_in_common([programs, dearer], comm)
    assert not can_share_duals(programs.with_added_cost(shifts[:, :1] + 1, np.array([0])))
