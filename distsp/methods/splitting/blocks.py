"""A stage's matrix, applied to all of its nodes at once."""

from functools import lru_cache

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from distsp.arrays import Floats, Ints

SMALL = 4096  # entries, below which one dense product is quickest
LEAST_BLOCK = 16  # rows


class Blocks:
    """One matrix for all nodes, split into independent blocks, or one for each node."""

    def __init__(self, matrices: Floats, is_shared: bool) -> None:
        self._is_shared, self._whole = is_shared, matrices[0] if is_shared else matrices
        layout = _layout(self._whole) if is_shared else []
        self._blocks = [(i, j, self._whole[np.ix_(i, j)]) for i, j in layout]

    def __matmul__(self, vectors: Floats) -> Floats:
        """`vectors` has a column a node."""
        if not self._is_shared:
            return np.ascontiguousarray((self._whole @ vectors.T[:, :, None])[:, :, 0].T)
        if not self._blocks:
            return self._whole * vectors if len(vectors) == 1 else self._whole @ vectors
        result = np.empty((len(self._whole), vectors.shape[1]))
        for rows, columns, block in self._blocks:
            result[rows] = block @ vectors[columns]
        return result


def inverse_of(matrices: Floats) -> Floats:
    """One shared matrix is inverted block by block."""
    layout = _layout(matrices[0]) if len(matrices) == 1 else []
    if not layout:
        return np.linalg.inv(matrices).astype(float, copy=False)
    inverse = np.zeros_like(matrices)
    for rows, columns in layout:
        inverse[0][np.ix_(columns, rows)] = np.linalg.inv(matrices[0][np.ix_(rows, columns)])
    return inverse


def _layout(matrix: Floats) -> list[tuple[Ints, Ints]]:
    """Each block's rows and columns; none if the matrix is best left whole."""
    is_large = matrix.size > SMALL
    return _layout_of(np.packbits(matrix != 0).tobytes(), matrix.shape) if is_large else []


@lru_cache(maxsize=64)
def _layout_of(pattern: bytes, shape: tuple[int, int]) -> list[tuple[Ints, Ints]]:
    bits = np.unpackbits(np.frombuffer(pattern, np.uint8), count=shape[0] * shape[1])
    rows, columns = np.nonzero(bits.reshape(shape))
    graph = sp.coo_matrix((np.ones(len(rows), bool), (rows, shape[0] + columns)), (sum(shape),) * 2)
    labels = connected_components(graph, directed=False)[1]
    # Small blocks go together, since each product has a cost of its own.
    is_small = np.bincount(labels[: shape[0]], minlength=len(labels)) < LEAST_BLOCK
    by_row, by_column = np.split(np.where(is_small[labels], -1, labels), [shape[0]])
    kinds = np.unique(by_row)
    blocks = [(np.flatnonzero(by_row == k), np.flatnonzero(by_column == k)) for k in kinds]
    return blocks if len(kinds) > 1 else []
