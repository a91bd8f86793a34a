"""Whether all nodes of a stage have the same future, however the tree was given."""

import numpy as np

from distsp.arrays import SMALL_CHUNK_ENTRIES, Floats
from distsp.problem.graph import PolicyGraph
from distsp.problem.model import CompiledProblem
from distsp.problem.tree import Lattice


def first_dependent_stage(problem: CompiledProblem) -> int | None:
    tree = problem.tree
    if problem.stagewise_independent and isinstance(tree, Lattice):
        return None
    for t in range(2, tree.stages):
        width, stage = tree.most_children(t - 1), problem.stages[t]
        if tree.counts[t] != width * tree.counts[t - 1] or not tree.probabilities(
            t - 1, np.array([0])
        ):
            return t
        weights = _outcome_weights(problem, t)
        first = problem.node_data(t, np.arange(width)) if stage.varying else {}
        step = max(1, SMALL_CHUNK_ENTRIES // (1 + sum(map(len, stage.varying.values()))))
        for start in range(0, tree.counts[t], step):
            nodes = np.arange(start, min(start + step, tree.counts[t]))
            expected = tree.probabilities(t - 1, nodes // width) * weights[nodes % width]
            data = problem.node_data(t, nodes) if stage.varying else {}
            is_same = all(np.array_equal(data[name], first[name][nodes % width]) for name in data)
            if not (is_same and np.allclose(tree.probabilities(t, nodes), expected, 1e-10, 0)):
                return t
    return None


def policy_graph(problem: CompiledProblem) -> PolicyGraph:
    """The problem's own graph, or else that of its stages, which must be independent."""
    later = (_outcome_weights(problem, t) for t in range(1, problem.tree.stages))
    return problem.graph or PolicyGraph.of_independent([np.ones(1), *later])


def _outcome_weights(problem: CompiledProblem, t: int) -> Floats:
    """The probabilities of the children of the first node of the stage before."""
    tree = problem.tree
    if isinstance(tree, Lattice):
        return tree.outcome_probabilities(t)
    weights = tree.probabilities(t, np.arange(tree.most_children(t - 1)))
    return weights / weights.sum()
