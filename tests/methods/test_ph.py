import h5py
import numpy as np
import pytest

from distsp.examples.aircond import aircond
from distsp.examples.farmer import farmer
from distsp.formats.smps.locate import target_files
from distsp.formats.smps.write import write_smps
from tests.support import newsvendor
from tests.support.newsvendor import CORE, core_with
from tests.support.random_trees import random_problem
from tests.support.references import AIRCOND, ROWS, arguments_for, needs_instances
from tests.support.running import assert_brackets, solved, summaries_of, summary_of

HUGE_LIMITS = core_with("BOUNDS\n UP B BUY 1e12\n UP B SELL 1e15").replace("100.0", "1e14 ")


@pytest.mark.slow
def test_aircond_optima():
    trees = "10,5,5,4", "10,25,10,4"
    runs = [(tree, method) for tree in trees for method in ("ph", "dr", "dynamic")]
    commands = [("example:aircond", f"-pbranching={tree}", "--method", name) for tree, name in runs]
    for (tree, _), summary in zip(runs, summaries_of(commands, ranks=2), strict=True):
        assert summary["status"] == "optimal"
        assert_brackets(summary, AIRCOND[tree])


@needs_instances
def test_one_scenario_a_bundle():
    names = "bl42", "dakota", "lands3-dep", "sgpf5y-3"
    commands = [(*arguments_for(name), "--method", "ph", "--bundle-size", 1) for name in names]
    for name, summary in zip(names, summaries_of(commands, ranks=2), strict=True):
        assert summary["status"] == "optimal"
        assert_brackets(summary, float(ROWS[name]["optimum_low"]))


@pytest.mark.parametrize("source", ["aircond", "random"])
@pytest.mark.slow
def test_iterates_do_not_depend_on_the_number_of_ranks(tmp_path, source):
    problem = aircond((4, 3, 3, 2)) if source == "aircond" else random_problem(134)[0]
    files = target_files(str(tmp_path), source)
    write_smps(problem, files)
    histories = []
    for ranks in (1, 2, 5) if source == "aircond" else (1, 3):
        options = ("--bundle-size", 2, "--gap", 0, "--max-iterations", 12, "--overwrite")
        summary_of(files.core, *options, "--output", tmp_path / "run.h5", ranks=ranks)
        with h5py.File(tmp_path / "run.h5") as file:
            names = ("primal_residual", "dual_residual", "bound", "objective")
            histories.append([file["history"][name][1:] for name in names])
    for history in histories[1:]:
        np.testing.assert_allclose(history, histories[0], rtol=1e-6, atol=1e-7)


def test_more_ranks_than_scenarios():
    summary = summary_of("example:farmer", "--method", "ph", "--gap", 1e-8, ranks=5)
    assert list(summary["first_stage"].values()) == pytest.approx([170, 80, 250], abs=1e-3)


def test_a_given_rho_takes_the_textbook_steps(tmp_path):
    # Alone the scenarios buy 10 and 30, so z = 20 and w = ∓10ρ = ∓1. The low one then minimises
    # (1 − 1)x + 0.05(x − 20)², at 20, and the high one (−2 + 1)x + 0.05(x − 20)², at 30.
    result = solved(newsvendor.read(tmp_path), method="ph", rho=0.1, gap=0, max_iterations=1)
    step = result.history[1]
    assert (step.primal_residual, step.dual_residual) == pytest.approx([5 * 0.1**0.5] * 2, rel=1e-3)


@pytest.mark.parametrize("solver", ["highs", "piqp", "gurobi"])
def test_each_solver(solver):
    for problem, truth in ((farmer(), -108390), (aircond(), AIRCOND["3,3,2"])):
        summary = solved(problem, method="ph", solver=solver, bundle_size=1).summary()
        assert summary["status"] == "optimal"
        assert_brackets(summary, truth)


def test_one_bundle_needs_no_iteration():
    summary = solved(farmer(), method="ph", bundle_size=99).summary()
    assert (summary["status"], summary["iterations"]) == ("optimal", 0)


@pytest.mark.parametrize("probability", [0, 1e-9])
def test_an_improbable_scenario_still_binds(tmp_path, probability):
    section = f"INDEP\n RHS DEMAND 10 {1 - probability}\n RHS DEMAND 30 {probability}"
    problem = newsvendor.read(tmp_path, section, CORE.replace(" L  DEMAND", " E  DEMAND"))
    summary = solved(problem, method="ph", abs_gap=1e-4).summary()
    assert summary["status"] == "optimal"
    assert_brackets(summary, 0)


def test_an_improbable_scenario_does_not_make_the_problem_unbounded(tmp_path):
    core = core_with("").replace("RHS\n", " GIFT COST 0\nRHS\n")
    section = "BLOCKS\n BL B LATER 1\n GIFT COST 1\n BL B LATER 0\n GIFT COST -1"
    assert_brackets(solved(newsvendor.read(tmp_path, section, core), method="ph").summary(), -40)


@pytest.mark.parametrize("solver", ["auto", "piqp"])
@pytest.mark.parametrize(
    ("changes", "truth"),
    [
        ({"core": CORE.replace("RHS\n", " RUSH COST 1e12 STOCK -1\nRHS\n")}, -30),
        ({"core": HUGE_LIMITS}, -30),
        ({"core": HUGE_LIMITS.replace("ENDATA", "QUADOBJ\n BUY BUY .15\nENDATA")}, -12.5),
        ({"sections": "INDEP\n RHS DEMAND 10 .5\n RHS DEMAND 1e30 .5"}, 100 - 3 * 55),
    ],
    ids=["huge-penalty", "huge-limits", "huge-limits-qp", "row-free-in-one-scenario"],
)
def test_extreme_data(tmp_path, solver, changes, truth):
    summary = solved(newsvendor.read(tmp_path, **changes), method="ph", solver=solver).summary()
    assert summary["status"] == "optimal"
    assert_brackets(summary, truth, tolerance=1e-9)
