"""Stacks of sparse matrices that share one pattern."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from distsp.arrays import Floats, Ints, collapsed, offsets, rows_of, side_by_side

FEW_TERMS = 1000  # of a product that takes less time than building a SciPy matrix for it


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
        values = rows_of(self.values, slice(index, index + 1))[0]
        # With wider indices, SciPy would scan them to see whether they can be narrowed.
        kind = np.int32 if max(len(values), *self.shape) < 2**31 else np.int64
        arrays = values.copy(), self.rows.astype(kind), self.column_starts.astype(kind)
        return sp.csc_matrix(arrays, self.shape)

    def block(self, rows: slice, columns: slice) -> "SparseStack":
        top, bottom, _ = rows.indices(self.shape[0])
        left, right, _ = columns.indices(self.shape[1])
        if (bottom - top, right - left) == self.shape:
            return self
        keep = (self.rows >= top) & (self.rows < bottom)
        keep &= (self.columns >= left) & (self.columns < right)
        return SparseStack(
            (bottom - top, right - left),
            self.rows[keep] - top,
            self.columns[keep] - left,
            np.ascontiguousarray(collapsed(self.values[:, keep])),
        )

    def times(self, x: Floats) -> Floats:
        """Each member times its row of x."""
        if len(x) * len(self.rows) <= FEW_TERMS:
            return _sums(self.values * x[:, self.columns], self.rows, self.shape[0])
        if self.is_shared:
            return (self._first @ x.T).T
        return (self._sum_by_row @ (self.values * x[:, self.columns]).T).T

    def transposed_times(self, y: Floats) -> Floats:
        if len(y) * len(self.rows) <= FEW_TERMS:
            return _sums(self.values * y[:, self.rows], self.columns, self.shape[1])
        if self.is_shared:
            return (self._first_transposed @ y.T).T
        return (self._sum_by_column @ (self.values * y[:, self.rows]).T).T

    @cached_property
    def _first(self) -> Any:
        return self.member(0)

    @cached_property
    def _first_transposed(self) -> Any:
        return self._first.T

    @cached_property
    def _sum_by_row(self) -> Any:
        return _summing_matrix(self.rows, self.shape[0])

    @cached_property
    def _sum_by_column(self) -> Any:
        return _summing_matrix(self.columns, self.shape[1])


def _sums(terms: Floats, targets: Ints, size: int) -> Floats:
    count = len(terms)
    places = targets if count == 1 else (targets + size * np.arange(count)[:, None]).ravel()
    return (
        np.bincount(places, terms.ravel(), count * size)
        .astype(float, copy=False)
        .reshape(count, size)
    )


def _summing_matrix(targets: Ints, size: int) -> Any:
    count = len(targets)
    return sp.csc_matrix((np.ones(count), targets, np.arange(count + 1)), (size, count))
