"""The pattern of the Newton system, and every operation of its factorisation.

The system is [H + Θ, Aᵀ; A, −δ], with the columns first. It is quasi-definite, so any pivot order
gives an LDLᵀ; see Vanderbei, Symmetric quasi-definite matrices. The factor's numbers are one list:
the diagonal, and then L by column.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from distsp.arrays import Ints, offsets
from distsp.solvers.ordering import minimum_degree

MOST_FILL, MOST_UPDATES = 2**19, 2**22  # beyond these, the tables would far exceed the cache

Indices = NDArray[np.uint32]


class Plan(NamedTuple):
    firsts: Indices  # the two unknowns of each entry off the diagonal, which is given once
    seconds: Indices
    places: Indices  # of those entries in the factor
    pivots: Indices  # the unknowns in their order
    starts: Indices  # of each pivot's column in the factor, and then the factor's length
    unknowns: Indices  # of each number of the factor: its row
    targets: Indices  # where the product of each pair of a column's numbers is subtracted


def plan_of(size: int, firsts: Ints, seconds: Ints) -> Plan | None:
    """None if the factor is too large."""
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
