"""Pivot orders that keep a symmetric factorisation sparse."""

from typing import Any

import numpy as np
import scipy

from distsp.arrays import Ints


def minimum_degree(pattern: Any, most_fill: int) -> tuple[Ints, Any] | None:
    """An order for the product of a pattern by rows with its transpose, and the pattern of L below
    its diagonal, by column. None if that has more than so many entries."""
    from scipy.sparse.linalg import spilu  # slow to load

    if (np.bincount(pattern.indices).astype(float) ** 2).sum() > 2 * most_fill:
        return None
    order = np.arange(pattern.shape[0])
    if pattern.nnz:  # SciPy gives an order only with a factor, so that is made to drop everything
        normal = pattern @ pattern.T
        dominant = scipy.sparse.csc_matrix(
            scipy.sparse.diags(100 * normal.sum(axis=1) + 1) - normal
        )
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}, "relax": 1}
        order = np.argsort(spilu(dominant, 0.5, permc_spec="MMD_AT_PLUS_A", **options).perm_c)
    factor = _factor_pattern(pattern[order], most_fill)
    return None if factor is None else (order, factor)


def _factor_pattern(pattern: Any, most_fill: int) -> Any:
    """A row of L holds the paths up the elimination tree from the first row of each of its
    columns; see Davis, Direct methods for sparse linear systems."""
    m, columns = pattern.shape[0], pattern.tocsc()
    firsts = columns.indices[columns.indptr[pattern.indices]].tolist()
    ends = pattern.indptr.tolist()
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
    return scipy.sparse.csr_array(
        (np.ones(len(found), bool), np.array(found, np.int64), starts), (m, m)
    ).tocsc()
