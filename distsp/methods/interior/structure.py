"""The structure that the scenarios share: which rows act as bounds, and the pivot order."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from distsp.arrays import Bools, Ints
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import Pattern
from distsp.solvers.ordering import minimum_degree

CHEAP = 200  # multiplications to each entry, which then take about as long as the rest of a step
DENSE_SPEED = 10  # of dense multiplications, over sparse ones
MOST_FILL = 10  # entries of a cheap factor to each of the matrix's


class Ordering(NamedTuple):
    rows: Ints  # those that are no bounds, in pivot order
    factor: Any  # the pattern of L below its diagonal, as a sparse matrix by column

    @property
    def work(self) -> float:
        """The multiplications of one factorisation."""
        return float((np.diff(self.factor.indptr).astype(float) ** 2).sum()) / 2


def has_cheap_steps(problem: CompiledProblem) -> bool:
    """Whether a step costs little more than some passes over the second stage's matrix."""
    stage, shared = problem.stages[1], problem.stages[0].columns
    is_bound, entries = bound_rows(stage.matrix, stage.rows, shared), len(stage.matrix.rows)
    left = CHEAP * entries - int((~is_bound).sum()) * shared**2 / DENSE_SPEED
    found = ordering_of(stage.matrix, is_bound, shared, MOST_FILL * entries) if left > 0 else None
    return found is not None and found.work < left


def bound_rows(entries: Pattern, rows: int, shared: int) -> Bools:
    """The rows with one own column and at most one of the first, shared ones. Each is a bound that
    moves with the first stage, and needs no place in the factorisation."""
    own = np.bincount(entries.rows, entries.columns >= shared, rows)
    return (own == 1) & (np.bincount(entries.rows, minlength=rows) <= 2)


def ordering_of(entries: Pattern, is_bound: Bools, shared: int, most_fill: int) -> Ordering | None:
    """A minimum-degree order, if its factor has no more than that many entries."""
    found = minimum_degree(_own_pattern(entries, is_bound, shared), most_fill)
    return Ordering(np.flatnonzero(~is_bound)[found[0]], found[1]) if found else None


def _own_pattern(entries: Pattern, is_bound: Bools, shared: int) -> Any:
    kept = (entries.columns >= shared) & ~is_bound[entries.rows]
    places = (np.cumsum(~is_bound) - 1)[entries.rows[kept]], entries.columns[kept]
    shape = int((~is_bound).sum()), int(entries.columns.max(initial=0)) + 1
    return scipy.sparse.csr_array((np.ones(len(places[0])), places), shape)
