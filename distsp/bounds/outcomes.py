"""What a policy does and costs in each scenario."""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.bounds.policy import CHUNK_ENTRIES, Policy, check_nodes
from distsp.parallel.communicator import Communicator
from distsp.problem.model import Problem


def scenario_costs(problem: Problem, policy: Policy) -> Floats:
    """Of this rank's scenarios, without any risk measure."""
    problem, totals = problem.risk_neutral or problem, np.zeros(1)
    if not policy.scenarios:
        return totals[:0]
    own = [x[:, : stage.columns] for x, stage in zip(policy.decisions, problem.stages, strict=True)]
    policy = Policy(policy.scenarios, policy.first_nodes, own)
    for t, stage in enumerate(problem.stages):
        nodes = policy.first_nodes[t] + np.arange(len(own[t]))
        chunks = 1 + len(nodes) * (stage.columns + len(stage.matrix.rows)) // CHUNK_ENTRIES
        parts = np.array_split(nodes, min(chunks, len(nodes)))
        costs = np.concatenate([check_nodes(problem, policy, t, part)[0] for part in parts])
        above = totals[problem.tree.parents(t, nodes) - policy.first_nodes[t - 1]] if t else 0.0
        totals = costs + above
    return totals


def whole_policy(problem: Problem, policy: Policy, comm: Communicator) -> Policy:
    """Every rank's share, on every rank."""
    if comm.size == 1:
        return policy
    whole = Policy.blank(problem, range(problem.tree.scenarios))
    for share in comm.gather(policy):
        for into, first, x in zip(whole.decisions, share.first_nodes, share.decisions, strict=True):
            into[first : first + len(x)] = x
    return whole


def scenario_paths(problem: Problem, policy: Policy, scenarios: Ints) -> Floats:
    """Scenarios × path columns, less the columns of a risk measure."""
    stages, starts = (problem.risk_neutral or problem).stages, problem.column_starts
    columns = [start + np.arange(s.columns) for start, s in zip(starts, stages, strict=False)]
    return policy.path_values(problem, len(stages) - 1, scenarios, np.concatenate(columns))
