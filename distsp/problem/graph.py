"""Policy graphs, after Dowson, The policy graph decomposition of multistage stochastic programming
problems.

Each stage has *outcomes*, which carry its data, and *nodes*, such as the states of a Markov chain.
Each outcome belongs to a node, and that node alone sets the probabilities of the next outcomes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.errors import InputError
from distsp.problem.tree import Tree

# Nodes × outcomes of the next stage, as a SciPy CSR array whose rows sum to one. An outcome can
# follow a node if it has an entry, even one of zero.
Transitions = Any


@dataclass(frozen=True, eq=False)
class Return:
    """The way from the last stage back to an earlier one, which makes the horizon infinite."""

    stage: int
    discount: float  # on all that follows, each time round
    transitions: Transitions
    targets: Ints  # the earlier path columns that this stage or a later one uses, in order
    sources: Ints  # the last stage's path columns that take their places


@dataclass(frozen=True, eq=False)
class PolicyGraph:
    nodes: Sequence[Ints]  # by stage, the node of each outcome
    transitions: Sequence[Transitions]  # into each stage; the first is from one node to one outcome
    cycle: Return | None = None
    # Where the problem's tree is this graph unrolled: by stage, the outcome at each tree node.
    unrolled: Sequence[Ints] | None = None

    @classmethod
    def of_independent(cls, probabilities: Sequence[Floats]) -> "PolicyGraph":
        """A graph of one node a stage."""
        from scipy.sparse import csr_array

        rows = [csr_array((p, np.arange(len(p)), [0, len(p)])) for p in probabilities]
        return cls([np.broadcast_to(np.int64(0), len(p)) for p in probabilities], rows)

    def node_count(self, t: int) -> int:
        if t + 1 < len(self.nodes):
            return int(self.transitions[t + 1].shape[0])
        return int(self.cycle.transitions.shape[0]) if self.cycle else 1

    def addresses(self, t: int) -> range:
        """The numbers under which the problem gives the data of a stage's outcomes. In an unrolled
        graph they follow those of the tree's nodes."""
        first = len(self.unrolled[t]) if self.unrolled else 0
        return range(first, first + len(self.nodes[t]))

    def outcomes_at(self, t: int, tree_nodes: Ints) -> Ints:
        return self.unrolled[t][tree_nodes] if self.unrolled else tree_nodes % len(self.nodes[t])


class Paths(Tree):
    """The tree of a graph's paths, where they are too many to number. A cycle counts once."""

    def __init__(self, graph: PolicyGraph) -> None:
        counts, ways, chances = [], np.ones(1, object), np.ones(1)
        self.marginals: list[Floats] = []  # by stage, each outcome's probability
        for t, (nodes, into) in enumerate(zip(graph.nodes, graph.transitions, strict=True)):
            by_outcome, arcs = np.zeros(len(nodes), object), into.tocoo()
            np.add.at(by_outcome, arcs.col, ways[arcs.row])
            counts.append(int(by_outcome.sum()))
            self.marginals.append(chances @ into)
            if t + 1 < len(graph.nodes):
                np.add.at(ways := np.zeros(graph.node_count(t), object), nodes, by_outcome)
                chances = np.bincount(nodes, self.marginals[-1], len(ways)).astype(float)
        self.counts = tuple(counts)

    def most_children(self, stage: int) -> int:
        return len(self.marginals[stage + 1]) if stage + 1 < self.stages else 0

    def _unnumbered(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("this needs a tree, and the policy graph has too many paths to unroll")

    parents = first_children = probabilities = ancestors = first_scenarios = _unnumbered
