import pytest

from distsp.examples.catalogue import build_example
from distsp.heuristics.large_bundles import opening_size
from tests.support.running import assert_brackets, optimum, solved, summaries_of

SHAPE = {"scenarios": 22, "periods": 2}


def test_large_bundles_bound_better_than_single_scenarios():
    problem = build_example("dcap", SHAPE, 0)
    opened = solved(problem, method="sdm-alm", max_iterations=0).certificate.bound
    plain = solved(problem, method="sdm-alm", max_iterations=0, bundle_size=1).certificate.bound
    assert plain < opened <= optimum(problem) + 1e-6
    assert opening_size(build_example("dcap", {"scenarios": 15}, 0)) is None


@pytest.mark.parametrize("ranks", [3, 7])  # with 7, some ranks have no large bundle
def test_its_policy_passes_to_the_ranks_that_go_on(ranks, tmp_path):
    job = ["example:dcap", *(f"-p{name}={value}" for name, value in SHAPE.items())]
    saved = ["--method=fwph", "--output", tmp_path / "run.h5"]
    at_once, resumed, going_on = summaries_of(
        [
            [*job, *saved, "--gap=0.2"],
            [*job, *saved, "--resume", "--max-iterations=1"],
            [*job, "--method=sdm-alm", "--max-iterations=2"],
        ],
        ranks,
    )
    assert (at_once["status"], at_once["iterations"]) == ("optimal", 0)
    assert resumed["bound"] >= at_once["bound"] and resumed["objective"] <= at_once["objective"]
    truth = optimum(build_example("dcap", SHAPE, 0))
    for summary in (at_once, resumed, going_on):
        assert_brackets(summary, truth)
