"""Searching one connected group of columns, such as a product or a plant, across a subtree."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.heuristics.adaptive.large_neighbourhoods import GROWTH, LargeNeighbourhoodSearch, Visit

GOLDEN = 0.618  # its multiples are spread evenly, however many there are


class Shape(NamedTuple):
    seeds: int
    is_loose: bool = False  # it frees all the subtree's continuous columns


class GroupSearch(LargeNeighbourhoodSearch):
    """A group is the columns of one scenario that are nearest to a few seeds."""

    name = "group search"
    shapes = Shape(1), Shape(2), Shape(4), Shape(1, True), Shape(3, True)

    def tops(self, integers: Ints) -> Ints:
        return np.flatnonzero(integers)

    def neighbourhood(self, x: Floats, shape: Hashable, visit: Visit, size: int) -> Ints:
        assert isinstance(shape, Shape)
        form, problem, t = self.form, self.form.problem, visit.t
        starts, integer = problem.column_starts, np.concatenate([s.integer for s in problem.stages])
        stage_of = np.repeat(np.arange(form.tree.stages), np.diff(starts))
        subtree = form.subtree(t, visit.node)
        sources = self._seeds(np.flatnonzero(integer & (stage_of == t)), shape.seeds, visit.number)
        distances = self.workspace.graph.distances(sources)[starts[t] :]
        order = starts[t] + np.argsort(distances)
        counts = np.array([len(subtree.get(s, ())) for s in range(form.tree.stages)])
        totals = np.cumsum(counts[stage_of[order]] * integer[order])
        is_in = np.zeros(len(integer), bool)
        is_in[order[: _natural_end(np.sort(distances), totals, size)]] = True
        blocks = [
            (form.columns_of(s, nodes), slice(*starts[s : s + 2])) for s, nodes in subtree.items()
        ]
        found = [columns[:, is_in[own]] for columns, own in blocks]
        if shape.is_loose:
            found += [columns[:, ~(is_in | integer)[own]] for columns, own in blocks]
        return np.concatenate([columns.ravel() for columns in found])

    def _seeds(self, columns: Ints, count: int, number: int) -> Ints:
        """The first goes round the columns, in one order from a different start on each rank."""
        order = np.random.default_rng(0).permutation(columns)
        first = order[(number + int(GOLDEN * self.workspace.seed * len(order))) % len(order)]
        return np.append(first, self.random.choice(columns, count - 1))


def _natural_end(distances: Floats, totals: Ints, size: int) -> int:
    """How many of the sorted columns to take: up to the longest step in distance, among the ends
    that give between this size and the one below."""
    first, last = np.searchsorted(totals, (size / GROWTH, size), "right")
    if first >= last or last == len(totals):
        return int(last)
    steps = np.diff(distances[first : last + 1])
    return int(first + 1 + steps.argmax())
