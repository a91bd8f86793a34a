from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distsp.programs.batch import Programs
from distsp.solvers.backends.highs import Library
from distsp.solvers.interface import SolverSettings
from distsp.solvers.solver import Solver
from distsp.sparse import SparseStack
from tests.support.examples import examples


@examples(20)
@given(st.integers(0, 10**6))
def test_one_basis_serves_many_right_hand_sides(seed):
    random, count = np.random.default_rng(seed), 200
    rows, columns = np.divmod(np.arange(5 * 8), 8)
    matrix = SparseStack.from_entries((5, 8), (rows, columns, random.normal(size=(1, 40))))
    centre = matrix.times(random.uniform(1, 2, (1, 8))) + random.normal(0, 0.01, (count, 5))
    centre[:, 0] = centre[0, 0]
    programs = Programs(
        count=count,
        cost=random.normal(size=(1, 8)),
        lower=np.zeros((1, 8)),
        upper=np.full((1, 8), 3.0),
        row_lower=centre - np.array([1, 0, 1, np.inf, 9]),
        row_upper=centre + np.array([1, 0, 0.5, 0, np.inf]),
        matrix=matrix,
        hessian=SparseStack.from_entries((8, 8)),
        constant=np.zeros((1, 1)),
        integer=np.zeros(8, bool),
    )
    alone = SolverSettings()
    truth = Solver(alone).solve(programs)
    with patch.object(Library, "_run", autospec=True, side_effect=Library._run) as run:
        found = Solver(replace(alone, alike=True)).solve(programs)
    assert found.objective == pytest.approx(truth.objective) and not found.status.any()
    assert run.call_count < count / 4 and not alone.timers.counts["retries"]
