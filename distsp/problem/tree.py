"""Scenario trees, as arithmetic on node numbers.

Stages count from 0. Within a stage, nodes count from 0 in the order of their parents, so siblings
are adjacent and every subtree is a range at each stage. A scenario is a node of the last stage.
"""

import math
import operator
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from distsp.arrays import Floats, Ints

LARGEST_NODE = 2**63 - 1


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
        """Each node's first child. One past the last node is allowed, so ranges map to ranges."""

    @abstractmethod
    def probabilities(self, stage: int, nodes: Ints) -> Floats:
        """Unconditional probabilities."""

    def most_children(self, stage: int) -> int:
        """The most children of any node of the stage."""
        if stage == self.stages - 1:
            return 0
        return int(np.diff(self.first_children(stage, np.arange(self.counts[stage] + 1))).max())

    @abstractmethod
    def ancestors(self, stage: int, nodes: Ints, earlier: int) -> Ints:
        """Each node's ancestor, in a time that does not grow with the stages in between."""

    @abstractmethod
    def first_scenarios(self, stage: int, nodes: Ints) -> Ints:
        """Each node's first scenario. One past the last node is allowed."""


class ExplicitTree(Tree):
    """Any tree, from each stage's parents (the root's is 0) and the scenarios' probabilities."""

    def __init__(self, parents: Sequence[Ints], scenario_probabilities: Floats) -> None:
        self.counts = tuple(len(stage) for stage in parents)
        self._parents = list(parents)
        probabilities = [scenario_probabilities]
        for stage in range(self.stages - 1, 0, -1):
            probabilities.append(np.bincount(parents[stage], probabilities[-1]).astype(float))
        self._probabilities = probabilities[::-1]

    @cached_property
    def _first_scenarios(self) -> list[Ints]:
        """The nodes' first scenarios, for each stage but the last."""
        firsts: list[Ints] = []
        for stage in range(self.stages - 2, -1, -1):
            children = self.first_children(stage, np.arange(self.counts[stage] + 1))
            firsts.append(firsts[-1][children] if firsts else children)
        return firsts[::-1]

    def ancestors(self, stage: int, nodes: Ints, earlier: int) -> Ints:
        if earlier >= stage - 1:
            return nodes if earlier >= stage else self.parents(stage, nodes)
        firsts = self._first_scenarios[earlier]
        return np.searchsorted(firsts, self.first_scenarios(stage, nodes), side="right") - 1

    def first_scenarios(self, stage: int, nodes: Ints) -> Ints:
        return nodes if stage == self.stages - 1 else self._first_scenarios[stage][nodes]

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
        self.counts = tuple(accumulate(self.branching, operator.mul))
        self._random_stages = [t for t, width in enumerate(self.branching) if width > 1]

    @classmethod
    def uniform(cls, branching: Sequence[int]) -> "Lattice":
        """Equally likely siblings; `branching` starts with the root's number of children."""
        return cls([[], *([np.full(width, 1 / width)] for width in branching)])

    def parents(self, stage: int, nodes: Ints) -> Ints:
        return nodes // self.branching[stage]

    def first_children(self, stage: int, nodes: Ints) -> Ints:
        return nodes * self.branching[stage + 1]

    def ancestors(self, stage: int, nodes: Ints, earlier: int) -> Ints:
        if earlier >= stage:
            return nodes
        if earlier == stage - 1:
            return self.parents(stage, nodes)
        return nodes // min(self.counts[stage] // self.counts[earlier], LARGEST_NODE)

    def first_scenarios(self, stage: int, nodes: Ints) -> Ints:
        return nodes * (self.scenarios // self.counts[stage])

    def most_children(self, stage: int) -> int:
        return self.branching[stage + 1] if stage + 1 < self.stages else 0

    def outcome_probabilities(self, stage: int) -> Floats:
        """The probabilities of one node's children at this stage."""
        product: Floats = np.ones(1)
        for factor in self._factors[stage]:
            product = np.outer(product, factor).ravel()
        return product

    def outcomes(self, stage: int, nodes: Ints, known_at: int) -> list[Ints]:
        """For each factor of an earlier stage, or of this one, its outcome at each node."""
        nodes, found = self.ancestors(stage, nodes, known_at), []
        for factor in reversed(self._factors[known_at]):
            nodes, outcome = np.divmod(nodes, len(factor))
            found.append(outcome)
        return found[::-1]

    def probabilities(self, stage: int, nodes: Ints) -> Floats:
        result = np.ones(np.shape(nodes))
        for t in self._random_stages[: bisect_right(self._random_stages, stage)]:
            for factor, outcome in zip(
                self._factors[t], self.outcomes(stage, nodes, t), strict=True
            ):
                result *= factor[outcome]
        return result
