import numpy as np
import pytest

from distsp.certificate.appraisal import appraise
from distsp.certificate.certificate import Certificate
from distsp.certificate.policy import Policy
from distsp.errors import SolverError
from distsp.heuristics.averaging import PolicySearch
from distsp.parallel.communicator import Communicator
from distsp.solvers.interface import SolverSettings
from distsp.subproblems.bundles import Bundles
from distsp.timing import Timers
from tests.support import newsvendor
from tests.support.newsvendor import CORE, core_with

ALONE = Communicator(Timers())


def policy_of(problem, buy, *sales):
    policy = Policy.blank(problem, range(len(sales)))
    policy.decisions[0][:], policy.decisions[1][:, 0] = buy, sales
    return policy


@pytest.mark.parametrize(
    ("decisions", "cost"),
    [
        ((20, 10, 20), 20 - 45),
        ((20, 10, 20.001), np.inf),  # sells more than was bought
        ((20, 11, 20), np.inf),  # more than this scenario's demand
        ((20, -1, 20), np.inf),
        ((20, np.nan, 20), np.inf),
        ((20.5, 10, 20), np.inf),  # not a whole number
        ((20, 10), np.inf),  # a scenario is missing
    ],
)
def test_only_a_feasible_policy_has_a_cost(tmp_path, decisions, cost):
    problem = newsvendor.read(tmp_path, core=core_with("BOUNDS\n UI B BUY 99"))
    assert appraise(problem, policy_of(problem, *decisions), ALONE).cost == cost


def test_a_bound_above_a_checked_policy_is_an_error(tmp_path):
    problem = newsvendor.read(tmp_path)
    certificate = Certificate(problem, ALONE)
    certificate.offer_policy(policy_of(problem, 30, 10, 30))
    with pytest.raises(SolverError, match="exceeds"):
        certificate.offer_bound(-29.0)


def cost_from_candidate(problem, buy):
    parts = Bundles(problem, 1, ALONE, SolverSettings())
    batches = [family.programs for family in parts.families]
    solutions, _ = parts.sweep(parts.solvers(), batches)
    solutions[0].x[:, 0] = buy
    return appraise(
        problem, PolicySearch(parts).find(batches, [solutions[0].x], setbacks=3), ALONE
    ).cost


@pytest.mark.parametrize(
    "core", [core_with("BOUNDS\n UP B BUY 25"), CORE.replace("100.0", " 25.0")]
)
@pytest.mark.parametrize("excess", [1e-7, 1e-3])
def test_a_candidate_just_outside_a_limit_gives_a_policy(tmp_path, core, excess):
    problem = newsvendor.read(tmp_path, core=core)
    assert cost_from_candidate(problem, 25 + excess) == pytest.approx(25 - 3 * 17.5)


@pytest.mark.parametrize("buy", [0, 30 - 1e-5, 30 - 1e-7])
def test_a_candidate_without_recourse_is_moved(tmp_path, buy):
    problem = newsvendor.read(tmp_path, core=CORE.replace(" L  DEMAND", " E  DEMAND"))
    assert cost_from_candidate(problem, buy) == pytest.approx(-30)
