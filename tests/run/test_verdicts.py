"""Infeasible and unbounded problems, and limits, under every method."""

import pytest

from distsp.examples.aircond import aircond
from tests.support import newsvendor
from tests.support.newsvendor import CORE, DEMANDS, core_with
from tests.support.references import AIRCOND
from tests.support.running import assert_brackets, distsp, solved, summaries_of

MUST_SELL = CORE.replace(" L  DEMAND", " E  DEMAND")
NO_BUDGET = CORE.replace("100.0", "1e30 ")
SELL_ALL = NO_BUDGET.replace(" L  STOCK", " E  STOCK").replace("20.0", "1e30")
RUNS = [("ef", 2), ("ph", 1), ("ph", 3), ("aph", 2), ("benders", 3), ("sddp", 2), ("dr", 2)]


def prices(low, high):
    return f"INDEP\n SELL COST {-low} 0.5\n SELL COST {-high} 0.5"


@pytest.mark.parametrize(("method", "ranks"), [("ef", 2), ("ph", 3), ("benders", 2)])
def test_an_infeasible_scenario_is_named(tmp_path, method, ranks):
    demands = {"CALM": 10, "BUSY": 20, "FINE": 30, "STORM": 101}
    lines = "".join(f" SC {name} ROOT .25 LATER\n RHS DEMAND {d}\n" for name, d in demands.items())
    files = newsvendor.write(tmp_path, "SCENARIOS\n" + lines, MUST_SELL)
    done = distsp(*files, "--method", method, ranks=ranks)
    assert done.returncode == 3
    assert [name for name in demands if name in done.stdout] == ["STORM"]


@pytest.mark.parametrize(("method", "ranks"), RUNS)
@pytest.mark.slow
def test_problems_with_no_optimum_and_one_that_only_seems_so(tmp_path, method, ranks):
    tied, gift = MUST_SELL.replace(" L  STOCK", " E  STOCK"), ("RHS\n", " GIFT COST -1\nRHS\n")
    cases = {
        "only-together": (DEMANDS, tied, "infeasible"),
        "crossed-bounds": (DEMANDS, core_with("BOUNDS\n LO B BUY 5\n UP B BUY 4"), "infeasible"),
        "first-stage-ray": (prices(0, 2.5), SELL_ALL, "unbounded"),
        "recourse-ray": (DEMANDS, CORE.replace(*gift), "unbounded"),
        "ray-but-infeasible": (DEMANDS, tied.replace(*gift), "infeasible"),
        "unbounded-alone": (
            prices(0, 1.5),
            SELL_ALL.replace("ENDATA", "BOUNDS\n LO B BUY 4\nENDATA"),
            "optimal",
        ),
    }
    commands = []
    for name, (sections, core, _) in cases.items():
        (tmp_path / name).mkdir()
        commands.append([*newsvendor.write(tmp_path / name, sections, core), "--method", method])
    *lacking, bounded = summaries = summaries_of(commands, ranks)
    assert [summary["status"] for summary in summaries] == [case[2] for case in cases.values()]
    assert {(summary["objective"], summary["bound"]) for summary in lacking} == {(None, None)}
    assert_brackets(bounded, 4 * 0.25)


@pytest.mark.parametrize("limit", [0, 3])
def test_an_iteration_limit_still_ends_in_a_certificate(limit):
    summary = solved(aircond(), method="ph", bundle_size=1, gap=0, max_iterations=limit).summary()
    assert (summary["status"], summary["iterations"]) == ("iteration_limit", limit)
    assert_brackets(summary, AIRCOND["3,3,2"])


def test_a_time_limit_that_allows_nothing_claims_nothing():
    methods = "ef", "ph", "aph", "benders", "sddp", "sd"
    commands = [["example:farmer", "--method", name, "--time-limit", 1e-6] for name in methods]
    for it in summaries_of(commands, ranks=2):
        assert (it["status"], it["bound"], it["first_stage"]) == ("time_limit", None, None)


def test_a_gap_that_cannot_be_met_ends_as_converged():
    summary = solved(aircond(), method="ph", gap=0, abs_gap=0).summary()
    assert summary["status"] == "converged"
    assert 0 < summary["gap"] < 1e-6
