"""One rank's part of the tree: the nodes above consecutive scenarios."""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.parallel.communicator import Communicator, Group, Operation
from distsp.parallel.shared_nodes import sharing_ranks
from distsp.problem.tree import Tree


def owned_nodes(tree: Tree, t: int, scenarios: range) -> Ints:
    """The stage's nodes whose first scenario is one of these."""
    if not scenarios:
        return np.zeros(0, np.int64)
    ends = tree.ancestors(tree.stages - 1, np.array([scenarios.start, scenarios.stop - 1]), t)
    return np.arange(ends[0] + (tree.first_scenarios(t, ends)[0] < scenarios.start), ends[1] + 1)


class TreeShare:
    """At each stage, only the first and the last node can reach other ranks. The rank that has a
    node's first scenario solves it."""

    def __init__(self, tree: Tree, comm: Communicator, starts: Ints | None = None) -> None:
        """`starts` has each rank's first scenario, and then their number; by default even."""
        self.tree, self._comm = tree, comm
        busy = min(comm.size, tree.scenarios)
        if starts is None:
            starts = np.minimum(np.arange(comm.size + 1), busy) * tree.scenarios // busy
        self.scenarios = range(*starts[comm.rank : comm.rank + 2])
        self.nodes: list[Ints] = []
        self.first_owned: list[int] = []  # 1 where the first node is an earlier rank's
        self._groups: list[dict[int, Group]] = []
        ends = np.array([self.scenarios.start, self.scenarios.stop - 1])
        for t in range(tree.stages):
            first, last = tree.ancestors(tree.stages - 1, ends, t) if self.scenarios else (0, -1)
            self.nodes.append(nodes := np.arange(first, last + 1))
            self._groups.append(groups := sharing_ranks(tree, t, nodes, starts[1:]))
            self.first_owned.append(int(0 in groups and groups[0][0] < comm.rank))
        comm.form_groups(group for groups in self._groups for group in groups.values())

    def owned(self, t: int) -> Ints:
        """Places among the stage's nodes."""
        return np.arange(self.first_owned[t], len(self.nodes[t]))

    def parents(self, t: int) -> Ints:
        """Each node's parent, as a place in the stage before."""
        return self.tree.parents(t, self.nodes[t]) - self.nodes[t - 1][:1]

    def combine(self, t: int, rows: Floats, operation: Operation = "sum") -> None:
        """Combine each node's row, in place, among the ranks that share the node."""
        buffers = {group: rows[place].flatten() for place, group in self._groups[t].items()}
        self._comm.reduce_in_groups(buffers, operation)
        for place, group in self._groups[t].items():
            rows[place] = buffers[group].reshape(rows.shape[1:])

    def spread(self, t: int, *arrays: Floats) -> None:
        """Hand the owners' rows to the other ranks of their nodes, in place."""
        for rows in arrays:
            rows[: self.first_owned[t]] = 0.0
            self.combine(t, rows)

    def conditional(self, t: int) -> Floats:
        """Each node's probability, given its parent."""
        nodes, tree = self.nodes[t], self.tree
        own, whole = tree.probabilities(t, nodes), tree.probabilities(t - 1, tree.parents(t, nodes))
        return np.divide(own, whole, out=np.zeros(len(nodes)), where=whole > 0)

    def bins(self, t: int, count: int) -> Ints:
        """Each node's place among its siblings, on a scale from 0 to below `count`."""
        nodes, parents = self.nodes[t], self.tree.parents(t, self.nodes[t])
        first, end = (self.tree.first_children(t - 1, parents + k) for k in (0, 1))
        return (nodes - first) * count // (end - first)
