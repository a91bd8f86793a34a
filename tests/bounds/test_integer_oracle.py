"""The oracle's shortcuts against plain solves of each bundle."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from distsp.bounds.integer import root_table
from hypothesis import given, settings
from hypothesis import strategies as st

from distsp.certificate.certificate import Certificate
from distsp.examples.catalogue import build_example
from distsp.parallel.communicator import Communicator
from distsp.solvers.interface import SolverSettings
from distsp.solvers.solver import Solver
from distsp.subproblems.milp_oracle import IntegerOracle, OracleSettings
from distsp.timing import Timers
from tests.support.random_trees import disturbed, random_problem
from tests.support.references import SMALL_EXAMPLES
from tests.support.running import optimum, python, solved

EXACT = SolverSettings(gap=1e-9, abs_gap=1e-9)
UNEVEN_RANKS = """
import sys
import numpy as np
from distsp.subproblems.bundle_solver import LocalSolves
from distsp.examples.catalogue import build_example
from distsp.parallel.launch import connect
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.timing import Timers

def charged(self, family, members, *arguments, solve=LocalSolves.solve):
    at = family.positions[members]
    self._parts.seconds[at] += 100 * (self._parts.own.start + at < 3)
    shares.append(len(self._parts.own))
    return solve(self, family, members, *arguments)

LocalSolves.solve, comm = charged, connect(Timers())
for method in ("ph", "fwph", "sdm-alm"):
    shares, problem = [], build_example(sys.argv[1], {"scenarios": 12}, seed=2)
    result = solve(problem, Options(method=method, rho=20, max_iterations=2), comm, Log(None))
    if comm.is_first:
        print(shares[0], shares[-1], result.certificate.bound, result.certificate.objective)
"""


def oracle_for(problem):
    comm = Communicator(Timers())
    return IntegerOracle(OracleSettings(), problem, comm, EXACT, Certificate(problem, comm))


def with_integer_root(seed):
    """Two stages without complete recourse, and few enough root decisions for the table."""
    problem = random_problem(seed, boxed=True, stages=2, integers=True)[0]
    root = problem.stages[0]
    limits = {"lower": np.floor(root.template.lower), "upper": np.ceil(root.template.upper)}
    root = replace(root, integer=root.integer | True, template=root.template._replace(**limits))
    return disturbed(replace(problem, stages=[root, problem.stages[1]]), seed, ["cost"])


@pytest.mark.parametrize("lps", [2, 400])
@pytest.mark.parametrize("name", SMALL_EXAMPLES)
def test_sweeps_match_plain_solves_under_any_prices(name, lps):
    oracle, random = (
        oracle_for(build_example(name, SMALL_EXAMPLES[name], 0)),
        np.random.default_rng(0),
    )
    parts, prices = oracle.parts, oracle.parts.zeros()
    assert ("costs kept" in oracle.description) == (name != "dcap")
    for size in (0, 50, 1e-9, 0, 5, 500):
        prices = prices + size * random.normal(size=prices.shape)
        with patch.object(root_table, "MAX_LPS", lps):
            found = oracle.at(prices, is_bound=False)
        truth = Solver(EXACT).solve(parts.priced(prices)[0]).objective
        assert found.values == pytest.approx(truth, rel=1e-6, abs=1e-5)
        assert found.bounds == pytest.approx(truth, rel=1e-6, abs=1e-5)


def test_unchanged_prices_need_no_solve():
    oracle = oracle_for(build_example("dcap", SMALL_EXAMPLES["dcap"], 0))
    counts, prices = oracle.parts.comm.timers.counts, oracle.parts.zeros()
    oracle.at(prices)
    assert counts["full_milps"] == 8
    prices[0] = 1.0
    oracle.at(prices, slack=0.1, is_bound=False)
    assert counts["full_milps"] <= 9


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
def test_an_integer_root_leaves_no_duality_gap(seed):
    problem = with_integer_root(seed)
    truth, found = (solved(problem, method=m, gap=1e-6).summary() for m in ("ef", "sdm-alm"))
    if "costs kept" in oracle_for(problem).description:
        assert found["status"] == truth["status"]
    if truth["status"] == "optimal":
        slack = 1e-5 * max(1, abs(truth["objective"]))
        assert found["bound"] - slack <= truth["objective"] <= found["objective"] + slack


@pytest.mark.parametrize("name", ["dcap", "sslp"])
def test_a_rank_with_costly_bundles_gives_some_away(name):
    done = python("-c", UNEVEN_RANKS, name, ranks=3)
    assert done.returncode == 0, done.stderr
    truth = optimum(build_example(name, {"scenarios": 12}, seed=2))
    rows = [tuple(map(float, line.split())) for line in done.stdout.splitlines()]
    assert [row[:2] for row in rows] == [(4, 1)] * 3
    assert all(bound - 1e-6 <= truth <= objective + 1e-6 for _, _, bound, objective in rows)
