import numpy as np
import pytest

from distsp.certificate.appraisal import appraise
from distsp.certificate.certificate import Certificate
from distsp.certificate.policy import Policy
from distsp.errors import SolverError
from distsp.parallel.communicator import Communicator
from distsp.timing import Timers
from tests.support import newsvendor
from tests.support.newsvendor import core_with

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
