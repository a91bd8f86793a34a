"""How near the columns of one scenario are to each other, where a long row is a long way.

Short rows thus hold a group of columns together, and those that all columns share do not.
"""

from functools import cached_property
from typing import Any

import numpy as np

from distsp.arrays import Floats, Ints, offsets
from distsp.problem.model import CompiledProblem


class ColumnGraph:
    def __init__(self, problem: CompiledProblem, random: np.random.Generator) -> None:
        self._problem, self._random = problem, random

    def distances(self, seeds: Ints) -> Floats:
        """From the nearest seed to each path column, with some noise."""
        from scipy.sparse.csgraph import dijkstra

        graph, columns = self._graph.copy(), self._problem.column_starts[-1]
        graph.data *= self._random.uniform(1.0, 1.5, graph.nnz)
        found = dijkstra(graph, indices=seeds, min_only=True)[:columns]
        return np.minimum(found + self._random.random(columns), np.finfo(float).max)

    @cached_property
    def _graph(self) -> Any:
        """Its vertices are the path columns and then the rows."""
        from scipy.sparse import csr_array

        problem = self._problem
        firsts = problem.column_starts[-1] + offsets([stage.rows for stage in problem.stages])
        rows = np.concatenate(
            [at + s.matrix.rows for at, s in zip(firsts, problem.stages, strict=False)]
        )
        columns = np.concatenate([stage.matrix.columns for stage in problem.stages])
        lengths = np.tile(np.bincount(rows)[rows] ** 2.0, 2)
        ends = np.append(rows, columns).astype(np.int32), np.append(columns, rows).astype(np.int32)
        return csr_array((lengths, ends), shape=(firsts[-1], firsts[-1]))
