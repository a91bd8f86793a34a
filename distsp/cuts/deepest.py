"""Choosing a few feasibility cuts for each parent, from children on several ranks."""

from collections.abc import Callable

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.answers import Answers
from distsp.parallel.communicator import Communicator, Operation

MOST_CUTS = 4  # for a parent in one pass

# Combines one row for each parent in place, among the ranks that have its children.
Combine = Callable[[Floats, Operation], None]


def deepest_cuts(
    parents: Ints, count: int, children: Answers, comm: Communicator, combine: Combine | None = None
) -> tuple[Ints, Floats]:
    """Each cut's parent, and its violation and then slopes. By default, all ranks combine."""

    def among_all(rows: Floats, operation: Operation) -> None:
        rows[:] = comm.reduce(rows, operation)

    combine, violated = combine or among_all, np.flatnonzero(children.violation)
    rows = np.column_stack([children.violation[violated], children.slopes[violated]])
    parents, depths = parents[violated], rows[:, 0] / (np.linalg.norm(rows[:, 1:], axis=1) + 1e-12)
    nodes, cuts = [np.zeros(0, np.int64)], [rows[:0]]
    for _ in range(MOST_CUTS):
        if not comm.any(depths.any()):
            break
        deepest, chosen = np.zeros((count, 1)), np.zeros((count, rows.shape[1] + 1))
        np.maximum.at(deepest[:, 0], parents, depths)
        combine(deepest, "max")
        # Ties are averaged, and a mean of valid cuts is valid.
        wins = (depths > 0) & (depths == deepest[parents, 0])
        np.add.at(chosen, parents[wins], np.column_stack([rows[wins], np.ones(wins.sum())]))
        combine(chosen, "sum")
        chosen = chosen[:, :-1] / np.maximum(chosen[:, -1:], 1)
        nodes.append(np.flatnonzero(deepest))
        cuts.append(chosen[nodes[-1]])
        depths[wins | np.isclose(rows[:, 1:], chosen[parents, 1:]).all(axis=1)] = 0.0
    return np.concatenate(nodes), np.vstack(cuts)
