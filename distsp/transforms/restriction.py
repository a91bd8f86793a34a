"""A problem on some of its scenarios."""

from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.problem.model import CompiledProblem
from distsp.problem.tree import ExplicitTree


def restricted(
    problem: CompiledProblem, scenarios: Ints, weights: Floats | None = None
) -> tuple[CompiledProblem, list[Ints]]:
    """The problem given that one of the sorted scenarios occurs, and its nodes by stage. Any
    `weights` take the place of their probabilities."""
    tree, last = problem.tree, problem.tree.stages - 1
    nodes = [np.unique(tree.ancestors(last, scenarios, t)) for t in range(last + 1)]
    parents = [np.searchsorted(nodes[t], tree.parents(t + 1, nodes[t + 1])) for t in range(last)]
    weights = tree.probabilities(last, scenarios) if weights is None else weights
    weights, bounds = weights + np.finfo(float).tiny, problem.scenario_bounds
    smaller = replace(
        problem,
        tree=ExplicitTree([np.zeros(1, np.int64), *parents], weights / weights.sum()),
        node_data=lambda stage, chosen: problem.node_data(stage, nodes[stage][chosen]),
        scenario_bounds=bounds and (lambda t, chosen: bounds(t, scenarios[chosen])),
        scenario_names=None,
        stagewise_independent=False,
        graph=None,
    )
    return smaller, nodes
