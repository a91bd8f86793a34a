"""Searching the top of one subtree, with the rest of the tree fixed."""

from collections.abc import Hashable

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.heuristics.adaptive.large_neighbourhoods import LargeNeighbourhoodSearch, Visit


class SubtreeSearch(LargeNeighbourhoodSearch):
    """The integers of the first nodes are free, breadth first. The shape says in how many times as
    many nodes the continuous columns are."""

    name = "subtree search"
    shapes = 1, 6, 1000

    def neighbourhood(self, x: Floats, shape: Hashable, visit: Visit, size: int) -> Ints:
        assert isinstance(shape, int)
        form, stages, t = self.form, self.form.problem.stages, visit.t
        counts = [int(stage.integer.sum()) for stage in stages]
        subtree = form.subtree(t, visit.node)
        size, reached, integers, others = max(size, counts[t] * (t > 0)), 0, [], []
        for s, nodes in subtree.items():
            subtree[s] = nodes = np.roll(nodes, self.random.integers(len(nodes)))
            if size > 0:
                nodes = nodes[: -(-size // counts[s])] if counts[s] else nodes
                own = form.columns_of(s, nodes)[:, stages[s].integer].ravel()
                own = own if s or size >= len(own) else self.random.choice(own, size, replace=False)
                integers.append(own)
                size, reached = size - len(own), reached + len(nodes)
        room = shape * reached
        for s, nodes in subtree.items():
            others.append(form.columns_of(s, nodes[:room])[:, ~stages[s].integer].ravel())
            room = max(room - len(nodes), 0)
        return np.concatenate(integers + others)
