"""Searching one connected group of columns, such as a product or a plant, across a subtree."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from distsp.arrays import Floats, Ints, offsets
from distsp.heuristics.adaptive.large_neighbourhoods import LargeNeighbourhoodSearch

TIGHT, LOOSE = "tight", "loose"  # the latter frees all the subtree's continuous columns
SEEDS = 1, 2, 2, 3, 5


class GroupSearch(LargeNeighbourhoodSearch):
    """A group is the columns of one scenario that are nearest to a few seeds, where a long row is a
    long way. Short rows thus hold a group together, and those that all columns share do not."""

    name = "group search"
    shapes = TIGHT, LOOSE

    def neighbourhood(self, x: Floats, shape: Hashable, size: int) -> Ints:
        from scipy.sparse.csgraph import dijkstra

        form, problem, seeds = self.form, self.form.problem, self.random.choice(SEEDS)
        starts, integer = problem.column_starts, np.concatenate([s.integer for s in problem.stages])
        stage_of = np.repeat(np.arange(form.tree.stages), np.diff(starts))
        t = int(self.random.choice(np.unique(stage_of[integer])))
        subtree = form.subtree(t, self.random_node(t))
        sources = self.random.choice(np.flatnonzero(integer & (stage_of == t)), seeds)
        graph = self._graph.copy()
        graph.data *= self.random.uniform(1.0, 1.5, graph.nnz)
        distances = dijkstra(graph, indices=sources, min_only=True)[starts[t] : starts[-1]]
        order = starts[t] + np.argsort(distances + self.random.random(len(distances)))
        counts = np.array([len(subtree.get(s, ())) for s in range(form.tree.stages)])
        totals = np.cumsum(counts[stage_of[order]] * integer[order])
        is_in = np.zeros(len(integer), bool)
        is_in[order[totals <= size]] = True
        blocks = [
            (form.columns_of(s, nodes), slice(*starts[s : s + 2])) for s, nodes in subtree.items()
        ]
        found = [columns[:, is_in[own]] for columns, own in blocks]
        if shape == LOOSE:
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
