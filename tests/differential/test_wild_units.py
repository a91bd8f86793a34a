"""The quick part of the differential test; `python -m tests.differential` is the long one."""

import json
import math

import numpy as np
import pytest
from gmpy2 import mpq
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.differential import exact
from tests.differential.judge import METHODS, judged
from tests.differential.problems import Drawn
from tests.support.running import ROOT, python

pytestmark = pytest.mark.slow

ON_RANKS = """
import json
from tests.differential.judge import judged
from tests.differential.problems import Drawn
from distsp.parallel.environment import launched_rank
found = [judged(Drawn(seed), method) for seed, method in {}]
if not launched_rank():
    print(json.dumps(found))
"""


def test_the_exact_solver_agrees_with_scipy_on_tame_programs():
    outcomes = set()
    for seed in range(60):
        random = np.random.default_rng(seed)
        cost, matrix = random.integers(-4, 5, 5), random.integers(-3, 4, (2, 5))
        limits, upper = random.integers(-19, 19, 2), [4, 4, None, None, None]
        rows = [
            ({j: mpq(int(a)) for j, a in enumerate(row) if a}, mpq(int(b)), mpq(int(b) + 2))
            for row, b in zip(matrix, limits, strict=True)
        ]
        bounds = [(mpq(0), u and mpq(u)) for u in upper]
        value = exact.minimum(dict(enumerate(map(mpq, cost.tolist()))), bounds, rows, [0, 1])
        found = milp(
            cost,
            constraints=LinearConstraint(matrix, limits, limits + 2),
            bounds=Bounds(0, [u or 1e7 for u in upper]),
            integrality=[1, 1, 0, 0, 0],
        )
        theirs = math.inf if found.fun is None else found.fun if found.fun > -1e5 else -math.inf
        assert float(value) == pytest.approx(theirs, abs=1e-5)
        outcomes.add(theirs if math.isinf(theirs) else 0)
    assert outcomes == {0, math.inf, -math.inf}


def test_the_default_gives_each_problem_its_true_verdict():
    for drawn in map(Drawn, range(60)):
        truth = {math.inf: "infeasible", -math.inf: "unbounded"}.get(drawn.optimum, "optimal")
        assert judged(drawn, "auto") == (truth, ""), drawn.seed


@pytest.mark.parametrize("method", METHODS[1:])
def test_no_method_is_wrong(method):
    runs, seed = 0, 100 * METHODS.index(method)
    while runs < (2 if method == "sd" else 6):  # which draws thousands of observations
        status, fault = judged(Drawn(seed := seed + 1), method)
        assert not fault, seed
        runs += status != "refused"


@pytest.mark.parametrize("ranks", [2, 3])
def test_nor_on_several_ranks(ranks):
    cases = [(1000 * ranks + k, METHODS[k % len(METHODS)]) for k in range(10)]
    done = python("-c", ON_RANKS.format(cases), ranks=ranks, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert [case for case, (_, fault) in zip(cases, found, strict=True) if fault] == []
    assert sum(status == "optimal" for status, _ in found) >= 3
