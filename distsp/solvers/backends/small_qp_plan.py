"""The pattern of the Newton system, and every operation of its factorisation.

The system is [H + Θ, Aᵀ; A, −δ], with the columns first. It is quasi-definite, so any pivot order
gives an LDLᵀ; see Vanderbei, Symmetric quasi-definite matrices. The factor's numbers are one list:
the diagonal, and then L by column.
"""

from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from distsp.arrays import Ints, offsets
from distsp.kernels.small_qps.tables import Plan
from distsp.solvers.ordering import minimum_degree

MOST_FILL, MOST_UPDATES = 2**19, 2**22  # beyond these, the tables would far exceed the cache


def plan_of(size: int, firsts: Ints, seconds: Ints) -> Plan | None:
    """The plan for a pattern, or None if its factor is too large."""
    return _plan_of(size, np.array([firsts, seconds], np.int64).tobytes())


@lru_cache(maxsize=16)
def _plan_of(size: int, packed: bytes) -> Plan | None:
    ends = np.frombuffer(packed, np.int64).reshape(2, -1)
    edges = np.tile(np.arange(ends.shape[1]), 2)
    incidence = sp.csr_array((np.ones(len(edges)), (ends.ravel(), edges)), (size, ends.shape[1]))
    if not (found := minimum_degree(incidence, MOST_FILL)):
        return None
    pivots, factor = found
    factor.sort_indices()
    counts, rows = np.diff(factor.indptr), factor.indices.astype(np.int64)
    columns = np.repeat(np.arange(size), counts)
    partners = factor.indptr[columns + 1] - np.arange(len(rows))  # itself, and those below it
    if partners.sum() > MOST_UPDATES:
        return None

    def place(one: Ints, other: Ints) -> Ints:
        keys = np.minimum(one, other) * size + np.maximum(one, other)
        below = size + np.searchsorted(columns * size + rows, keys)
        return np.where(one == other, pivots[one], below)

    upper = np.repeat(np.arange(len(rows)), partners)
    lower = upper + np.arange(len(upper)) - offsets(partners)[upper]
    unknowns = np.append(np.arange(size), pivots[rows])
    tables = *ends, place(*np.argsort(pivots)[ends]), pivots, size + factor.indptr, unknowns
    return Plan(*(it.astype(np.uint32) for it in (*tables, place(rows[upper], rows[lower]))))
