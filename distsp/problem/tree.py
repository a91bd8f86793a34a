"""Scenario trees, as arithmetic on node numbers.

Stages count from 0. Within a stage, nodes count from 0 in the order of their parents, so siblings
are adjacent and every subtree is a range at each stage. A scenario is a node of the last stage.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from distsp.arrays import Floats, Ints


class Tree(ABC):
    counts: tuple[int, ...]  # nodes at each stage; exact even where far too many to enumerate

    @property
    def stages(self) -> int:
        return len(self.counts)

    @property
    def scenarios(self) -> int:
        return self.counts[-1]

    @abstractmethod
    def parents(self, stage: int, nodes: Ints) -> Ints: ...

    @abstractmethod
    def first_children(self, stage: int, nodes: Ints) -> Ints:
        """Also defined one past the last node, so that it maps ranges to ranges."""

    @abstractmethod
    def probabilities(self, stage: int, nodes: Ints) -> Floats:
        """Unconditional probabilities."""

    def most_children(self, stage: int) -> int:
        """Of any node of the stage."""
        if stage == self.stages - 1:
            return 0
        return int(np.diff(self.first_children(stage, np.arange(self.counts[stage] + 1))).max())

    def ancestors(self, stage: int, nodes: Ints, earlier: int) -> Ints:
        for current in range(stage, earlier, -1):
            nodes = self.parents(current, nodes)
        return nodes

    def first_scenarios(self, stage: int, nodes: Ints) -> Ints:
        for current in range(stage, self.stages - 1):
            nodes = self.first_children(current, nodes)
        return nodes


class ExplicitTree(Tree):
    """Any tree, from each stage's parents (the root's is 0) and the scenarios' probabilities."""

    def __init__(self, parents: Sequence[Ints], scenario_probabilities: Floats) -> None:
        self.counts = tuple(len(stage) for stage in parents)
        self._parents = list(parents)
        self._probabilities = [scenario_probabilities]
        for stage in range(self.stages - 1, 0, -1):
            self._probabilities.insert(
                0, np.bincount(parents[stage], self._probabilities[0]).astype(float)
            )

    def parents(self, stage: int, nodes: Ints) -> Ints:
        return self._parents[stage][nodes]

    def first_children(self, stage: int, nodes: Ints) -> Ints:
        return np.searchsorted(self._parents[stage + 1], nodes)

    def probabilities(self, stage: int, nodes: Ints) -> Floats:
        return self._probabilities[stage][nodes]


class Lattice(Tree):
    """A tree whose nodes of one stage all branch alike, so that nothing is stored by node.

    A stage's outcomes are the combinations of its independent factors, the last factor changing
    fastest. Each factor is given by its probabilities.
    """

    def __init__(self, factors: Sequence[Sequence[Floats]]) -> None:
        self._factors = factors
        self.branching = tuple(math.prod(len(factor) for factor in stage) for stage in factors)
        self.counts = tuple(math.prod(self.branching[: t + 1]) for t in range(len(factors)))

    @classmethod
    def uniform(cls, branching: Sequence[int]) -> "Lattice":
        """Equally likely siblings; `branching` starts with the root's number of children."""
        return cls([[], *([np.full(width, 1 / width)] for width in branching)])

    def parents(self, stage: int, nodes: Ints) -> Ints:
        return nodes // self.branching[stage]

    def first_children(self, stage: int, nodes: Ints) -> Ints:
        return nodes * self.branching[stage + 1]

    def most_children(self, stage: int) -> int:
        return (*self.branching, 0)[stage + 1]

    def outcome_probabilities(self, stage: int) -> Floats:
        """Of one node's children at this stage."""
        product: Floats = np.ones(1)
        for factor in self._factors[stage]:
            product = np.outer(product, factor).ravel()
        return product

    def outcomes(self, stage: int, nodes: Ints) -> list[list[Ints]]:
        """For each stage up to `stage` and each of its factors, the outcome at each node."""
        history: list[list[Ints]] = [[] for _ in range(stage + 1)]
        for current in range(stage, -1, -1):
            for factor in reversed(self._factors[current]):
                nodes, outcome = np.divmod(nodes, len(factor))
                history[current].insert(0, outcome)
        return history

    def probabilities(self, stage: int, nodes: Ints) -> Floats:
        result = np.ones(np.shape(nodes))
        for factors, outcomes in zip(self._factors, self.outcomes(stage, nodes), strict=False):
            for factor, outcome in zip(factors, outcomes, strict=True):
                result *= factor[outcome]
        return result
