"""The structure that the scenarios share: which rows act as bounds, and the pivot order."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from distsp.arrays import Bools, Ints
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import Pattern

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
    from scipy.sparse.linalg import spilu  # slow to load

    rows, pattern = np.flatnonzero(~is_bound), _own_pattern(entries, is_bound, shared)
    if (np.bincount(pattern.indices).astype(float) ** 2).sum() > 2 * most_fill:
        return None
    order = np.arange(len(rows))
    if pattern.nnz:  # SciPy gives an order only with a factor, so that is made to drop everything
        normal = pattern @ pattern.T
        dominant = sp.csc_matrix(sp.diags(100 * normal.sum(axis=1) + 1) - normal)
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}, "relax": 1}
        order = np.argsort(spilu(dominant, 0.5, permc_spec="MMD_AT_PLUS_A", **options).perm_c)
    factor = _factor_pattern(pattern[order], most_fill)
    return None if factor is None else Ordering(rows[order], factor)


def _factor_pattern(pattern: Any, most_fill: int) -> Any:
    """A row of L holds the paths up the elimination tree from the first row of each of its
    columns; see Davis, Direct methods for sparse linear systems."""
    m, columns = pattern.shape[0], pattern.tocsc()
    firsts, ends = (
        columns.indices[columns.indptr[pattern.indices]].tolist(),
        pattern.indptr.tolist(),
    )
    parents, marks, found, starts = list(range(m)), list(range(m)), list[int](), [0]
    for k in range(m):
        for i in firsts[ends[k] : ends[k + 1]]:
            while marks[i] != k:
                found.append(i)
                marks[i], parents[i] = k, k if parents[i] == i else parents[i]
                i = parents[i]
        starts.append(len(found))
        if len(found) > most_fill:
            return None
    return sp.csr_array(
        (np.ones(len(found), bool), np.array(found, np.int64), starts), (m, m)
    ).tocsc()


def _own_pattern(entries: Pattern, is_bound: Bools, shared: int) -> Any:
    kept = (entries.columns >= shared) & ~is_bound[entries.rows]
    places = (np.cumsum(~is_bound) - 1)[entries.rows[kept]], entries.columns[kept]
    shape = int((~is_bound).sum()), int(entries.columns.max(initial=0)) + 1
    return sp.csr_array((np.ones(len(places[0])), places), shape)
