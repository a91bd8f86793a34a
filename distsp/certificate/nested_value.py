"""Nested risk on a tree. Every rank takes in a whole stage's values, one number a node."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from distsp.arrays import CHUNK_ENTRIES, Floats, Ints
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem


def of_all_nodes(count: int, nodes: Ints, values: Floats, comm: Communicator) -> Floats:
    """A stage's values, from each rank's own nodes. One that is not finite counts as zero."""
    every = np.zeros((count, *values.shape[1:]))
    every[nodes] = np.where(np.isfinite(values), values, 0.0)
    comm.reduce_in_place(every, "sum")
    return every


def adjusted_weights(problem: CompiledProblem, t: int, values: Floats) -> Floats:
    """The weight of each node of a stage in its parent's measure of these values."""
    risk = problem.nested_risk
    assert risk
    tree, weights = problem.tree, np.zeros(len(values))
    starts = tree.first_children(t - 1, np.arange(tree.counts[t - 1] + 1))
    chances, widths = tree.probabilities(t, np.arange(len(values))), np.diff(starts)

    def points(children: Ints) -> Floats:
        return risk.points(t, children.ravel()).reshape(*children.shape, -1)

    for width in np.unique(widths).tolist():
        families = starts[:-1][widths == width, None] + np.arange(width)
        families = families[chances[families].any(axis=1)]
        for children in np.array_split(families, 1 + families.size * width // CHUNK_ENTRIES):
            if len(children):
                given = chances[children] / chances[children].sum(axis=1, keepdims=True)
                own = given, values[children], partial(points, children)
                weights[children] = risk.measures[t].adjust(*own)
    return weights


def nested_values(problem: CompiledProblem, costs: Sequence[Floats]) -> Floats:
    """The root's value for each column of the costs, which are by stage and node."""
    tree, later = problem.tree, np.zeros(costs[-1].shape)
    for t in range(tree.stages - 1, 0, -1):
        parents = tree.parents(t, np.arange(tree.counts[t]))
        weighted = (adjusted_weights(problem, t, it) * it for it in (costs[t] + later).T)
        later = np.column_stack([np.bincount(parents, it) for it in weighted])
    values: Floats = (costs[0] + later)[0]
    return values
