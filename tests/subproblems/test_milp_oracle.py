"""The oracle's shortcuts against plain solves of each bundle."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, strategies as st

from distsp.examples.catalogue import build_example
from distsp.parallel.communicator import Communicator
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.solvers.interface import NO_LIMITS, MilpLimits, SolverSettings
from distsp.solvers.solver import Solver
from distsp.subproblems import table_sweep
from distsp.subproblems.adaptive_limits import AdaptiveLimits, MilpSettings
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.milp_oracle import MilpOracle
from distsp.timing import Timers
from tests.support.examples import examples
from tests.support.random_trees import disturbed, random_problem
from tests.support.references import SMALL_EXAMPLES
from tests.support.running import assert_brackets, optimum, solved

EXACT = SolverSettings(gap=1e-9, abs_gap=1e-9)


def oracle_for(problem):
    bundles = Bundles(problem, 1, Communicator(EXACT.timers), EXACT)
    return MilpOracle(bundles), bundles


def with_integer_root(seed):
    """Two stages without complete recourse, and few enough root decisions for the table."""
    problem = random_problem(seed, boxed=True, stages=2, integers=True)[0]
    root = problem.stages[0]
    limits = {"lower": np.floor(root.template.lower), "upper": np.ceil(root.template.upper)}
    root = replace(root, integer=root.integer | True, template=root.template._replace(**limits))
    return disturbed(replace(problem, stages=[root, problem.stages[1]]), seed, ["cost"])


@pytest.mark.parametrize("lps", [2, 400])
@pytest.mark.parametrize("name", SMALL_EXAMPLES)
def test_sweeps_match_plain_solves_under_any_multipliers(name, lps):
    oracle, bundles = oracle_for(build_example(name, SMALL_EXAMPLES[name], 0))
    w, random = bundles.zeros(), np.random.default_rng(0)
    assert bool(oracle.table) == (name != "dcap")
    for size in (0, 50, 1e-9, 0, 5, 500):
        w = w + size * random.normal(size=w.shape)
        with patch.object(table_sweep, "MAX_LPS", lps):
            found = oracle.vertices(w, MilpLimits(abs_gap=1e-9))
        truth = Solver(EXACT).solve(bundles.with_multipliers(w)[0]).objective
        assert found.values == pytest.approx(truth, rel=1e-6, abs=1e-5)
        assert found.bounds == pytest.approx(truth, rel=1e-6, abs=1e-5)


def test_unchanged_multipliers_need_no_solve():
    oracle, bundles = oracle_for(build_example("dcap", SMALL_EXAMPLES["dcap"], 0))
    counts, w = EXACT.timers.counts, bundles.zeros()
    counts.clear()
    oracle.bound(w, NO_LIMITS)
    assert counts["full_milps"] == 8
    w[0] = 1.0
    oracle.vertices(w, MilpLimits(abs_gap=0.1))
    assert counts["full_milps"] <= 9


@pytest.mark.parametrize("name", ["dcap", "sslp"])
def test_without_shortcuts_every_step_solves_every_milp_for_the_same_bound(name):
    problem, bounds = build_example(name, SMALL_EXAMPLES[name], 0), []
    for shortcuts in (True, False):
        options = Options(method="sdm-alm", t_max=5, heuristics=False, shortcuts=shortcuts)
        comm = Communicator(Timers())
        summary = solve(problem, replace(options, max_iterations=60), comm, Log(None)).summary()
        bounds.append(summary["bound"])
    sweeps = 1 + summary["iterations"]
    assert comm.timers.counts["full_milps"] == sweeps * problem.tree.scenarios
    assert bounds[1] == pytest.approx(bounds[0], rel=2e-3)
    assert max(bounds) <= optimum(problem) + 1e-6


def test_milps_that_stop_too_early_get_higher_limits():
    limits = AdaptiveLimits(oracle_for(build_example("dcap", {}, 0))[1], MilpSettings(None, None))
    first = limits.given(1.0).nodes
    limits.raise_limits()
    assert limits.given(1.0).nodes == 2 * first


@examples(6)
@given(seed=st.integers(0, 10**6))
def test_an_integer_root_leaves_benders_no_duality_gap(seed):
    problem = with_integer_root(seed)
    truth = solved(problem, method="ef", gap=1e-6).summary()
    found = [solved(problem, method="sdm-alm", max_iterations=3).summary()]
    if oracle_for(problem)[0].table:
        found.append(solved(problem, method="benders", gap=1e-6).summary())
        assert found[-1]["status"] == truth["status"]
    for summary in found if truth["status"] == "optimal" else ():
        assert_brackets(summary, truth["objective"], 1e-5)
