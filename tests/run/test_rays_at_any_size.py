"""A problem is called unbounded however large its tree is, and however small the gain."""

import pytest

import distsp
from tests.support import rays
from tests.support.running import summaries_of

UNBOUNDED = [case for case in rays.CASES if case != "bounded"]


@pytest.mark.parametrize("case", UNBOUNDED)
def test_it_gets_its_verdict_and_no_bound(case):
    result = distsp.solve(rays.problem(case), max_iterations=100)
    assert (result.status, result.bound) == ("unbounded", None)


@pytest.mark.parametrize("risk", [{"cvar": (0.5, 0.9)}, {"nested_risk": "worst"}])
def test_a_certain_gain_is_one_under_any_risk_measure(risk):
    assert distsp.solve(rays.problem(), max_iterations=100, **risk).status == "unbounded"


def test_a_loss_as_tiny_is_no_ray():
    assert distsp.solve(rays.problem("bounded")).status == "optimal"


@pytest.mark.slow
def test_on_three_ranks():
    commands = [[rays.__file__, f"-pcase={case}", "--max-iterations=100"] for case in UNBOUNDED]
    assert {it["status"] for it in summaries_of(commands, 3)} == {"unbounded"}
