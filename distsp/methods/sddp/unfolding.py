"""The policy of cuts at every node of a small tree, where it can be checked in full."""

import numpy as np

from distsp.arrays import Floats, Ints, sums_by
from distsp.certificate.nested_value import adjusted_weights, of_all_nodes
from distsp.certificate.policy import Policy
from distsp.cuts.master_problem import Point
from distsp.cuts.stage_solver import raise_failures
from distsp.methods.sddp.cut_policy import CutPolicy, decide_distinctly
from distsp.parallel.communicator import Communicator
from distsp.parallel.tree_share import TreeShare

OWN_WORST, WORST_STATES = 4, 8  # that a check adds to a stage's next pass: of a rank, and of all


def unfold(cuts: CutPolicy, share: TreeShare, root: Point) -> tuple[Policy, list[Floats]]:
    """The policy, and the trials at which this rank found the cuts weakest."""
    problem, comm = cuts.context.problem, cuts.context.comm
    policy, worst, tree = Policy.blank(problem, share.scenarios), [], problem.tree
    policy.decisions[0][:] = root.x
    count = len(share.nodes[0])
    trials, costs = np.tile(np.append(0.0, root.state), (count, 1)), np.zeros(count)
    futures, chances = np.full(count, root.value - root.cost), np.ones(count)
    for t, solver in comm.paced(enumerate(cuts.solvers, 1)):
        nodes, parents, owned = share.nodes[t], share.parents(t), share.owned(t)
        at, answers = owned[costs[parents[owned]] < np.inf], solver.no_answers(len(nodes))
        outcomes = cuts.graph.outcomes_at(t, nodes)
        answers.put(at, decide_distinctly(solver, outcomes[at], trials[parents[at], 1:]))
        values, weights = (answers.cost + answers.future)[at], share.conditional(t)
        if problem.nested_risk:
            every = of_all_nodes(tree.counts[t], nodes[at], values, comm)
            weights = adjusted_weights(problem, t, every)[nodes]
        means = sums_by(values * (weights[at] + 1e-300), parents[at], len(costs))
        share.combine(t - 1, means[:, None])
        errors = np.where(costs < np.inf, (chances + 1e-100) * (means - futures), -np.inf)
        worst.append(trials[_worst(errors, comm)])
        costs, futures, chances = answers.cost, answers.future, chances[parents] * weights
        share.spread(t, answers.x, answers.outgoing, costs[:, None], futures[:, None])
        trials = np.column_stack([solver.nodes[outcomes], answers.outgoing])
        policy.decisions[t][:] = np.where(answers.is_solved[:, None], answers.x, np.nan)
    raise_failures(comm, *cuts.solvers)
    return policy, worst


def _worst(errors: Floats, comm: Communicator) -> Ints:
    """The places of this rank's largest errors, of which the ranks compete for a few slots."""
    chosen = np.argsort(-errors)[:OWN_WORST]
    chosen = chosen[errors[chosen] > -np.inf]
    slots = (comm.rank * OWN_WORST + np.arange(len(chosen))) % WORST_STATES
    own = np.full(WORST_STATES, -np.inf)
    own[slots] = errors[chosen]
    return chosen[comm.leads(own)[slots]]
