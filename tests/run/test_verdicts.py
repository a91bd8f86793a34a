"""Infeasible and unbounded problems, and limits, under every method."""

import pytest

from distsp.examples.aircond import aircond
from tests.support import newsvendor
from tests.support.newsvendor import CORE, DEMANDS, core_with
from tests.support.references import AIRCOND
from tests.support.running import assert_brackets, distsp, solved, summary_of

MUST_SELL = CORE.replace(" L  DEMAND", " E  DEMAND")
NO_BUDGET = CORE.replace("100.0", "1e30 ")
SELL_ALL = NO_BUDGET.replace(" L  STOCK", " E  STOCK").replace("20.0", "1e30")
METHODS_AND_RANKS = pytest.mark.parametrize(
    ("method", "ranks"), [("ef", 2), ("ph", 1), ("ph", 3), ("aph", 2)]
)


def prices(low, high):
    return f"INDEP\n SELL COST {-low} 0.5\n SELL COST {-high} 0.5"


@METHODS_AND_RANKS
def test_an_infeasible_scenario_is_named(tmp_path, method, ranks):
    demands = {"CALM": 10, "BUSY": 20, "FINE": 30, "STORM": 101}
    lines = "".join(f" SC {name} ROOT .25 LATER\n RHS DEMAND {d}\n" for name, d in demands.items())
    files = newsvendor.write(tmp_path, "SCENARIOS\n" + lines, MUST_SELL)
    done = distsp(*files, "--method", method, ranks=ranks)
    assert done.returncode == 3
    assert "infeasible: scenario STORM is infeasible" in done.stdout


@METHODS_AND_RANKS
@pytest.mark.parametrize(
    ("sections", "core", "status"),
    [
        (DEMANDS, MUST_SELL.replace(" L  STOCK", " E  STOCK"), "infeasible"),
        (DEMANDS, core_with("BOUNDS\n LO B BUY 5\n UP B BUY 4"), "infeasible"),
        (prices(0, 2.5), SELL_ALL, "unbounded"),
        (DEMANDS, CORE.replace("RHS\n", " GIFT COST -1\nRHS\n"), "unbounded"),
        (
            DEMANDS,
            MUST_SELL.replace(" L  STOCK", " E  STOCK").replace("RHS\n", " GIFT COST -1\nRHS\n"),
            "infeasible",
        ),
    ],
    ids=[
        "only-together",
        "crossed-bounds",
        "first-stage-ray",
        "recourse-ray",
        "ray-but-infeasible",
    ],
)
def test_problems_with_no_optimum(tmp_path, method, ranks, sections, core, status):
    files = newsvendor.write(tmp_path, sections, core)
    summary = summary_of(*files, "--method", method, ranks=ranks, exit_code=3)
    assert (summary["status"], summary["objective"], summary["bound"]) == (status, None, None)


@METHODS_AND_RANKS
def test_a_scenario_unbounded_alone_does_not_stop_a_bounded_problem(tmp_path, method, ranks):
    core = SELL_ALL.replace("ENDATA", "BOUNDS\n LO B BUY 4\nENDATA")
    summary = summary_of(
        *newsvendor.write(tmp_path, prices(0, 1.5), core), "--method", method, ranks=ranks
    )
    assert summary["status"] == "optimal"
    assert_brackets(summary, 4 * 0.25)


@pytest.mark.parametrize("limit", [0, 3])
def test_an_iteration_limit_still_ends_in_a_certificate(limit):
    summary = solved(aircond(), method="ph", bundle_size=1, gap=0, max_iterations=limit).summary()
    assert (summary["status"], summary["iterations"]) == ("iteration_limit", limit)
    assert_brackets(summary, AIRCOND["3,3,2"])


@pytest.mark.parametrize("method", ["ef", "ph", "aph"])
def test_a_time_limit_that_allows_nothing_claims_nothing(method):
    summary = summary_of("example:farmer", "--method", method, "--time-limit", 1e-6, ranks=2)
    assert (summary["status"], summary["bound"], summary["first_stage"]) == (
        "time_limit",
        None,
        None,
    )


def test_a_gap_that_cannot_be_met_ends_as_converged():
    summary = solved(aircond(), method="ph", gap=0, abs_gap=0).summary()
    assert summary["status"] == "converged"
    assert 0 < summary["gap"] < 1e-6
