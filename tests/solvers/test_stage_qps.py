"""The compiled active-set method, within SQDP and against the extensive form."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import distsp
from distsp.formats.models.arrays import compile_arrays
from distsp.parallel.communicator import Communicator
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.timing import Timers
from tests.support.examples import examples
from tests.support.running import solved


def random_stages(seed):
    """Costs are semidefinite and reach into the state, and recourse need not be complete. The
    rows hold at x = 0, so the whole is feasible."""
    random, stages = np.random.default_rng(seed), []
    n, m, outcomes = random.integers([2, 1, 2], [7, 5, 4])
    size = 10.0 ** random.integers(-2, 4)
    for t in range(random.integers(3, 5)):
        shape, width = (outcomes,) * bool(t), n * (1 + bool(t))
        factor = random.normal(size=(random.integers(1, width + 1), width))
        factor *= random.random(width) < 0.7
        is_equation = np.arange(m) < random.integers(2)
        stages.append(
            distsp.StageArrays(
                cost=random.normal(size=(*shape, n)) * 3,
                matrix=random.normal(size=(*shape[: seed % 2], m, n)),
                link=random.normal(size=(m, n)) * (random.random(n) < 0.6) if t else None,
                row_lower=np.where(is_equation, 0.0, -np.inf),
                row_upper=size * random.random((*shape, m)) * ~is_equation,
                lower=-size * random.integers(0, 3, n),
                upper=size * random.integers(1, 4, (*shape, n)),
                hessian=factor.T @ factor / size + np.diag(np.arange(width) == 0) / size,
            )
        )
    return compile_arrays("random", stages, False)


@examples(12)
@given(st.integers(0, 10**6), st.sampled_from(["sddp", "sqdp"]))
def test_bounds_hold_and_the_kernel_does_most_of_the_work(seed, method):
    problem, comm = random_stages(seed), Communicator(Timers())
    truth = solved(problem, method="ef", gap=1e-8).summary()["objective"]
    result = solve(problem, Options(method=method, max_iterations=200), comm, Log(None))
    slack, counts = 1e-6 * max(abs(truth), 1), comm.timers.counts
    assert all(it.bound - slack <= truth <= it.objective + slack for it in result.history)
    assert result.history[-1].objective == pytest.approx(truth, rel=2e-4, abs=2e-6)
    assert counts["pivots"] > counts["retries"]
