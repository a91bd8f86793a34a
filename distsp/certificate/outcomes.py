"""What a policy does in each scenario."""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.certificate.policy import Policy
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem


def whole_policy(problem: CompiledProblem, policy: Policy, comm: Communicator) -> Policy:
    """Every rank's share, on every rank."""
    if comm.size == 1:
        return policy
    whole = Policy.blank(problem, range(problem.tree.scenarios))
    for share in comm.gather(policy):
        for into, first, x in zip(whole.decisions, share.first_nodes, share.decisions, strict=True):
            into[first : first + len(x)] = x
    return whole


def scenario_paths(problem: CompiledProblem, policy: Policy, scenarios: Ints) -> Floats:
    """Scenarios × path columns, less the columns of a risk measure."""
    stages, starts = (problem.risk_neutral or problem).stages, problem.column_starts
    columns = [start + np.arange(s.columns) for start, s in zip(starts, stages, strict=False)]
    return policy.path_values(problem, len(stages) - 1, scenarios, np.concatenate(columns))
