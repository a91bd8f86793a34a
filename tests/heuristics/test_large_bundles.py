import pytest

from distsp.examples.catalogue import build_example
from distsp.heuristics.large_bundles import large_bundle_size, try_large_bundles
from tests.support.running import assert_brackets, context_of, optimum, solved, summaries_of

SHAPE = {"scenarios": 22, "periods": 2}
# The extensive form of this one is too large for `auto`. Its optimum is from that form.
WIDE, WIDE_OPTIMUM = ["example:dcap", "-pscenarios=128"], 1524.150039


def test_they_bound_better_than_single_scenarios():
    problem = build_example("dcap", SHAPE, 0)
    try_large_bundles(large_bundle_size(problem), context := context_of(problem))
    plain, found = solved(problem, method="sdm-alm", max_iterations=0), context.certificate
    assert (
        plain.certificate.bound < found.bound <= optimum(problem) + 1e-6 <= found.objective + 2e-6
    )
    assert large_bundle_size(build_example("dcap", {"scenarios": 15}, 0)) is None


@pytest.mark.parametrize("ranks", [2, pytest.param(7, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_auto_opens_with_them_and_hands_on_their_policy(ranks, tmp_path):
    """With 7 ranks, some have no large bundle."""
    saved = [*WIDE, "--output", tmp_path / "run.h5"]
    at_once, resumed, named = summaries_of(
        [
            [*saved, "--gap=0.2"],
            [*saved, "--resume", "--max-iterations=1", "--method=fwph"],
            [*WIDE, "--method=sdm-alm", "--max-iterations=0"],
        ],
        ranks,
    )
    assert (at_once["status"], at_once["method"], at_once["iterations"]) == ("optimal", "auto", 0)
    assert at_once["phases"] == {"bound": "large bundles", "policy": "large bundles"}
    assert resumed["bound"] >= at_once["bound"] and resumed["objective"] <= at_once["objective"]
    assert resumed["phases"]["bound"] == "large bundles" and resumed["iterations"] == 1
    assert named["phases"]["bound"] == "sdm-alm" and named["bound"] < at_once["bound"]
    for summary in (at_once, resumed, named):
        assert_brackets(summary, WIDE_OPTIMUM)
