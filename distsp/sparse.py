"""Stacks of sparse matrices that share one pattern."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distsp.arrays import Bools, Floats, Ints, collapsed, offsets, rows_of, side_by_side, writable
from distsp.kernels.products import add_matrix_product, add_products


@dataclass(frozen=True, eq=False)
class SparseStack:
    """Entries are distinct and sorted by column. `values` has a row a member, or one for all."""

    shape: tuple[int, int]
    rows: Ints
    columns: Ints
    values: Floats

    @classmethod
    def from_entries(
        cls, shape: tuple[int, int], *pieces: tuple[Ints, Ints, Floats]
    ) -> "SparseStack":
        """A stack from pieces of (rows, columns, values), in any order. Repeats add up."""
        if not sum(len(piece[0]) for piece in pieces):
            return cls(shape, np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((1, 0)))
        keys = np.concatenate([columns * shape[0] + rows for rows, columns, _ in pieces])
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        values = side_by_side(*(piece[2] for piece in pieces))[:, order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        if len(firsts) < len(keys):
            values = np.add.reduceat(values, firsts, axis=1)
        columns, rows = np.divmod(keys[firsts], shape[0])
        return cls(shape, rows, columns, np.ascontiguousarray(collapsed(values)))

    @classmethod
    def of(cls, matrix: Any) -> "SparseStack":
        """The nonzeros of one of SciPy's matrices."""
        entries = matrix.tocoo(copy=True)
        entries.eliminate_zeros()
        places = entries.row.astype(np.int64), entries.col.astype(np.int64)
        return cls.from_entries(entries.shape, (*places, entries.data[None]))

    @property
    def entries(self) -> tuple[Ints, Ints, Floats]:
        return self.rows, self.columns, self.values

    @property
    def is_shared(self) -> bool:
        return len(self.values) == 1

    @property
    def is_empty(self) -> bool:
        return len(self.rows) == 0

    @cached_property
    def column_starts(self) -> Ints:
        return offsets(np.bincount(self.columns, minlength=self.shape[1]))

    @cached_property
    def absolute(self) -> "SparseStack":
        return self.with_values(np.abs(self.values))

    def with_values(self, values: Floats) -> "SparseStack":
        return SparseStack(self.shape, self.rows, self.columns, values)

    def take(self, members: Ints | slice) -> "SparseStack":
        return self if self.is_shared else self.with_values(self.values[members])

    def member(self, index: int) -> Any:
        """One member as a SciPy CSC matrix."""
        from scipy.sparse import csc_matrix

        values = rows_of(self.values, slice(index, index + 1))[0]
        # With wider indices, SciPy would scan them to see whether they can be narrowed.
        kind = np.int32 if max(len(values), *self.shape) < 2**31 else np.int64
        arrays = values.copy(), self.rows.astype(kind), self.column_starts.astype(kind)
        return csc_matrix(arrays, self.shape)

    def dense(self) -> Floats:
        """The members as arrays, or one for them all."""
        matrices = np.zeros((len(self.values), *self.shape))
        matrices[:, self.rows, self.columns] = self.values
        return matrices

    def block(self, rows: slice | Bools, columns: slice | Bools) -> "SparseStack":
        has_row, has_column = np.zeros(self.shape[0], bool), np.zeros(self.shape[1], bool)
        has_row[rows], has_column[columns] = True, True
        if (shape := (int(has_row.sum()), int(has_column.sum()))) == self.shape:
            return self
        at = has_row[self.rows] & has_column[self.columns]
        i, j = (has_row.cumsum() - 1)[self.rows[at]], (has_column.cumsum() - 1)[self.columns[at]]
        return SparseStack(shape, i, j, np.ascontiguousarray(collapsed(self.values[:, at])))

    def times(self, x: Floats) -> Floats:
        """Each member times its row of x."""
        return _products(self.rows, self.columns, self.values, x, self.shape)

    def transposed_times(self, y: Floats) -> Floats:
        return _products(self.columns, self.rows, self.values, y, self.shape[::-1])


def weighted_sums(
    targets: Ints, sources: Ints, weights: Floats, block: Floats, count: int
) -> Floats:
    """For each of `count` targets, the weighted sum of its sources' rows of a block."""
    sums = np.zeros((count, block.shape[1]))
    pattern = writable(targets, np.int64), writable(sources, np.int64)
    add_matrix_product(*pattern, writable(weights), writable(block), sums)
    return sums


def _products(
    rows: Ints, columns: Ints, values: Floats, x: Floats, shape: tuple[int, int]
) -> Floats:
    """Many short vectors go side by side, so that the inner loop is a long one."""
    size, width = shape
    if x.shape[1] != width or len({len(x), len(values)} - {1}) > 1:  # the kernels check no index
        raise ValueError(f"{len(values)} matrices of shape {shape} do not fit {x.shape}")
    if len(values) == 1 < len(x) and (x.flags.f_contiguous or len(x) > x.shape[1]):
        return weighted_sums(rows, columns, values[0], x.T, size).T
    products = np.zeros((len(x) if len(values) == 1 else len(values), size))
    pattern = writable(rows, np.int64), writable(columns, np.int64)
    add_products(*pattern, writable(values), writable(x), products)
    return products
