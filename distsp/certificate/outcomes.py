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
    whole = Policy.blank(problem, range(problem.tree.scenarios), policy.widths)
    for share in comm.gather(policy):
        for into, first, x in zip(whole.decisions, share.first_nodes, share.decisions, strict=True):
            into[first : first + len(x)] = x
    return whole


def scenario_paths(problem: CompiledProblem, policy: Policy, scenarios: Ints) -> Floats:
    """Scenarios × path columns, less the columns of a risk measure."""
    stages, starts = problem.risk_neutral.stages, problem.column_starts
    columns = [start + np.arange(s.columns) for start, s in zip(starts, stages, strict=False)]
    return policy.path_values(problem, len(stages) - 1, scenarios, np.concatenate(columns))


def unweighted(problem: CompiledProblem, duals: Policy, t: int, nodes: Ints) -> Floats:
    """The nodes' duals over their probabilities. They are NaN where that is zero."""
    probabilities = problem.tree.probabilities(t, nodes)[:, None]
    return duals.at(t, nodes) / np.where(probabilities > 0, probabilities, np.nan) + 0.0


def scenario_duals(problem: CompiledProblem, duals: Policy, scenarios: Ints) -> Floats:
    """Scenarios × the rows of all stages, not weighted, and zero where that would be NaN."""
    last = problem.tree.stages - 1
    nodes = (problem.tree.ancestors(last, scenarios, t) for t in range(last + 1))
    return np.nan_to_num(np.hstack([unweighted(problem, duals, *it) for it in enumerate(nodes)]))
