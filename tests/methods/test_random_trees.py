"""bound ≤ optimum ≤ objective at every iteration, on trees whose optimum is known."""

from dataclasses import replace
from unittest.mock import patch

from hypothesis import given, strategies as st

from distsp.methods.pacing import CertificateSchedule
from tests.support.examples import examples
from tests.support.random_trees import random_problem
from tests.support.running import solved

SEEDS = st.integers(0, 10**6)


def assert_valid_throughout(result, truth, scale=1.0):
    slack, sign = 1e-6 * max(scale, abs(truth)), result.problem.sign
    for record in result.history:
        assert sign * record.bound <= truth + slack
        assert sign * record.objective >= truth - slack


@examples(20)
@given(
    seed=SEEDS,
    quadratic=st.booleans(),
    boxed=st.booleans(),
    bundle_size=st.integers(1, 5),
    rho=st.sampled_from([None, 0.01, 1.0, 100.0]),
    maximize=st.booleans(),
)
def test_ph_is_valid_at_every_iteration(seed, quadratic, boxed, bundle_size, rho, maximize):
    problem, truth = random_problem(seed, quadratic, boxed)
    problem = replace(problem, maximize=maximize)
    with patch.object(CertificateSchedule, "is_due", return_value=True):
        result = solved(problem, method="ph", bundle_size=bundle_size, rho=rho, max_iterations=10)
    assert_valid_throughout(result, truth)


@examples(20)
@given(
    seed=SEEDS,
    quadratic=st.booleans(),
    method=st.sampled_from(["ef", "ph"]),
    bundle_size=st.sampled_from([1, 3, None]),
    cost_scale=st.sampled_from([1e-6, 1.0, 1e6]),
    quantity_scale=st.sampled_from([1e-4, 1.0, 1e6]),
)
def test_the_gap_closes_in_any_units(
    seed, quadratic, method, bundle_size, cost_scale, quantity_scale
):
    scales = {"cost_scale": cost_scale, "quantity_scale": quantity_scale}
    problem, truth = random_problem(seed, quadratic, **scales)
    result = solved(problem, method=method, bundle_size=bundle_size, abs_gap=0, max_iterations=2000)
    assert result.status == "optimal"
    assert_valid_throughout(result, truth, cost_scale * quantity_scale)
