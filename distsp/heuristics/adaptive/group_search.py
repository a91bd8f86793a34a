"""Searching one connected group of columns, such as a product or a plant, across a subtree."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints, offsets
from distsp.heuristics.adaptive.large_neighbourhoods import GROWTH, LargeNeighbourhoodSearch


class Shape(NamedTuple):
    seeds: int
    is_loose: bool = False  # it frees all the subtree's continuous columns


class GroupSearch(LargeNeighbourhoodSearch):
    """A group is the columns of one scenario that are nearest to a few seeds, where a long row is a
    long way. Short rows thus hold a group together, and those that all columns share do not."""

    name = "group search"
    shapes = Shape(1), Shape(2), Shape(4), Shape(1, True), Shape(3, True)

    def tops(self, integers: Ints) -> Ints:
        return np.flatnonzero(integers)

    def neighbourhood(self, x: Floats, shape: Hashable, t: int, size: int) -> Ints:
        from scipy.sparse.csgraph import dijkstra

        assert isinstance(shape, Shape)
        form, problem = self.form, self.form.problem
        starts, integer = problem.column_starts, np.concatenate([s.integer for s in problem.stages])
        stage_of = np.repeat(np.arange(form.tree.stages), np.diff(starts))
        subtree = form.subtree(t, self.random_node(t))
        sources = self.random.choice(np.flatnonzero(integer & (stage_of == t)), shape.seeds)
        graph = self._graph.copy()
        graph.data *= self.random.uniform(1.0, 1.5, graph.nnz)
        distances = dijkstra(graph, indices=sources, min_only=True)[starts[t] : starts[-1]]
        distances += self.random.random(len(distances))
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

    @cached_property
    def _graph(self) -> Any:
        """Its vertices are the path columns and then the rows."""
        from scipy.sparse import csr_array

        problem = self.form.problem
        firsts = problem.column_starts[-1] + offsets([stage.rows for stage in problem.stages])
        rows = np.concatenate(
            [at + s.matrix.rows for at, s in zip(firsts, problem.stages, strict=False)]
        )
        columns = np.concatenate([stage.matrix.columns for stage in problem.stages])
        lengths = np.tile(np.bincount(rows)[rows] ** 2.0, 2)
        ends = np.append(rows, columns).astype(np.int32), np.append(columns, rows).astype(np.int32)
        return csr_array((lengths, ends), shape=(firsts[-1], firsts[-1]))


def _natural_end(distances: Floats, totals: Ints, size: int) -> int:
    """How many of the sorted columns to take: up to the longest step in distance, among the ends
    that give between this size and the one below."""
    first, last = np.searchsorted(totals, (size / GROWTH, size), "right")
    if first >= last or last == len(totals):
        return int(last)
    steps = np.diff(np.minimum(distances[first : last + 1], np.finfo(float).max))
    return int(first + 1 + steps.argmax())
