"""What a policy costs by the user's own data: no auxiliary column and no capped penalty counts."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.certificate.nested_value import nested_values, of_all_nodes
from distsp.certificate.policy import CHECKED_ENTRIES, Policy, check_nodes, ranks_agree
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem, Risk
from distsp.transforms.penalties import cost_reductions

THRESHOLDS = 32  # tried at once in the search for a quantile


class Appraisal(NamedTuple):
    cost: float = math.inf  # infinite unless the policy is feasible and nonanticipative
    size: float = 0.0  # of the terms that were added up, which sets the sum's rounding error
    capped: float = math.inf  # with the penalties as the methods see them
    unpenalised: float = math.inf  # without those that are capped

    @property
    def paid(self) -> float:
        """The cost of the capped penalties, at their capped price."""
        return self.capped - self.unpenalised


def appraise(problem: CompiledProblem, policy: Policy, comm: Communicator) -> Appraisal:
    """Check and price a policy. Collective."""
    tree, policy = problem.tree, policy.narrowed(problem.as_given)
    if problem.risk:
        totals = _scenario_totals(problem, policy)
        scenarios = np.arange(policy.scenarios.start, policy.scenarios.stop)
        probabilities = tree.probabilities(tree.stages - 1, scenarios)
        chunks: Iterator[tuple[Floats, Floats]] = iter([(totals, probabilities)])
    else:
        chunks = (
            (_node_figures(problem, policy, t, nodes), tree.probabilities(t, nodes))
            for t in range(tree.stages)
            for nodes in policy.owned_chunks(tree, t, _chunk_size(problem, t))
        )
    sums, covered = np.zeros(len(Appraisal._fields)), 0
    for figures, weights in chunks:
        sums += figures @ weights if np.isfinite(figures[0]).all() else np.inf
        covered += len(weights)
    *means, covered = comm.reduce([*sums, covered]).tolist()
    is_whole = covered == (tree.scenarios if problem.risk else sum(tree.counts))
    if not (ranks_agree(policy, comm) and is_whole and math.isfinite(means[0])):
        return Appraisal()
    found = Appraisal(*means)
    if problem.nested_risk:
        return _nested(problem, policy, found.size, comm)
    if not (risk := problem.risk):
        return found
    costs, sizes, *others = totals
    cost, tail = _measure(risk, costs, probabilities, comm)
    size = (1 - risk.weight) * found.size + risk.weight * float(comm.reduce(tail @ sizes))
    lower = (_measure(risk, own, probabilities, comm)[0] for own in others)
    return Appraisal(cost, size, *(lower if problem.uncapped else (cost, cost)))


def scenario_costs(problem: CompiledProblem, policy: Policy) -> Floats:
    """The costs of this rank's scenarios, without any risk measure."""
    return _scenario_totals(problem, policy.narrowed(problem.as_given), must_hold=False)[0]


def _nested(problem: CompiledProblem, policy: Policy, size: float, comm: Communicator) -> Appraisal:
    tree, costs = problem.tree, []
    kinds = [0, 2, 3] if problem.uncapped else [0]
    for t, count in enumerate(tree.counts):
        chunks = list(policy.owned_chunks(tree, t, _chunk_size(problem, t)))
        figures = [_node_figures(problem, policy, t, nodes)[kinds].T for nodes in chunks]
        nodes = np.concatenate([np.zeros(0, np.int64), *chunks])
        own = np.vstack([np.zeros((0, len(kinds))), *figures])
        costs.append(of_all_nodes(count, nodes, own, comm))
    cost, capped, unpenalised = np.resize(nested_values(problem, costs), 3).tolist()
    return Appraisal(cost, max(size, abs(cost)), capped, unpenalised)


def _scenario_totals(problem: CompiledProblem, policy: Policy, must_hold: bool = True) -> Floats:
    totals = np.zeros((len(Appraisal._fields), 1))
    if not policy.scenarios:
        return totals[:, :0]
    for t, (first, decisions) in enumerate(zip(policy.first_nodes, policy.decisions, strict=True)):
        nodes, size = first + np.arange(len(decisions)), _chunk_size(problem, t)
        parents = problem.tree.parents(t, nodes) - policy.first_nodes[t - 1] if t else nodes
        totals = totals[:, parents]
        for at in (slice(start, start + size) for start in range(0, len(nodes), size)):
            totals[:, at] += _node_figures(problem, policy, t, nodes[at], must_hold)
    return totals


def _node_figures(
    problem: CompiledProblem, policy: Policy, t: int, nodes: Ints, must_hold: bool = True
) -> Floats:
    """The fields of an appraisal × nodes."""
    costs, sizes, holds = check_nodes(problem.as_given, policy, t, nodes)
    figures = np.array([costs, sizes, costs, costs])
    if problem.uncapped:
        figures[2:] -= cost_reductions(problem, t, nodes, policy.at(t, nodes))
    if must_hold:
        figures[0, ~holds] = np.inf
    return figures


def _measure(
    risk: Risk, costs: Floats, probabilities: Floats, comm: Communicator
) -> tuple[float, Floats]:
    """The objective. Also gives the weights of this rank's scenarios within the tail."""
    threshold = _quantile(costs[probabilities > 0], probabilities[probabilities > 0], risk, comm)
    tail = probabilities * (costs >= threshold)
    sums = probabilities @ costs, tail @ (costs - threshold), tail.sum()
    mean, excess, mass = comm.reduce(sums).tolist()
    cvar = threshold + excess / (1 - risk.level)
    return (1 - risk.weight) * mean + risk.weight * cvar, tail / mass


def _quantile(costs: Floats, probabilities: Floats, risk: Risk, comm: Communicator) -> float:
    """The least cost that is exceeded with a probability of at most 1 − level, over all ranks."""
    order = np.argsort(costs)
    costs, beyond = costs[order], np.append(np.cumsum(probabilities[order][::-1])[::-1], 0.0)
    low, high = -np.inf, np.inf
    while True:
        inside = costs[(costs > low) & (costs <= high)]
        ends = inside.min(initial=np.inf), -inside.max(initial=-np.inf)
        least, most = comm.reduce(ends, "min") * (1, -1)
        if least == most:
            return float(most)
        tried = np.linspace(least, np.nextafter(most, least), THRESHOLDS)
        is_low = comm.reduce(beyond[np.searchsorted(costs, tried, "right")]) > 1 - risk.level
        if is_low.all() or not is_low.any():
            return float(most if is_low.all() else least)
        low, high = tried[is_low.argmin() - 1], tried[is_low.argmin()]


def _chunk_size(problem: CompiledProblem, t: int) -> int:
    stage = problem.stages[t]
    return max(1, CHECKED_ENTRIES // (stage.columns + len(stage.matrix.rows)))
