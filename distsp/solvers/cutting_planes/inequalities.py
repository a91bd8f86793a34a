"""A set of sparse inequalities, each of which says that a row is at most its limit."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats, Ints, offsets, ranges
from distsp.kernels.rounding.tables import Found, Lines
from distsp.programs.batch import Programs
from distsp.programs.derived import with_rows
from distsp.sparse import SparseStack


def lines_of(owners: Ints, indices: Ints, values: Floats, count: int) -> Lines:
    """From entries in any order."""
    order = np.argsort(owners, stable=True)
    return Lines(offsets(np.bincount(owners, minlength=count)), indices[order], values[order])


def owners_of(lines: Lines) -> Ints:
    """Each entry's line."""
    return np.repeat(np.arange(len(lines.starts) - 1), np.diff(lines.starts))


def stacked(parts: Sequence[Lines]) -> Lines:
    starts = offsets(np.concatenate([np.diff(it.starts) for it in parts]))
    indices = np.concatenate([it.indices for it in parts])
    return Lines(starts, indices, np.concatenate([it.values for it in parts]))


def products(lines: Lines, x: Floats) -> Floats:
    terms = lines.values * x[lines.indices]
    return np.bincount(owners_of(lines), terms, len(lines.starts) - 1).astype(float)


class Inequalities(NamedTuple):
    lines: Lines
    limits: Floats

    @classmethod
    def none(cls) -> "Inequalities":
        return cls.of(Found.empty(0, 0))

    @classmethod
    def of(cls, found: Found) -> "Inequalities":
        count = found.filled[0]
        starts, indices, values = found.lines
        own = Lines(starts[: count + 1], indices[: starts[count]], values[: starts[count]])
        return cls(own, found.limits[:count])

    @classmethod
    def joined(cls, parts: Sequence["Inequalities"]) -> "Inequalities":
        return cls(stacked([it.lines for it in parts]), np.concatenate([it.limits for it in parts]))

    @property
    def size(self) -> int:
        return len(self.limits)

    def take(self, rows: Ints) -> "Inequalities":
        starts, indices, values = self.lines
        at = ranges(starts[rows], starts[rows + 1])[1]
        own = Lines(offsets(np.diff(starts)[rows]), indices[at], values[at])
        return Inequalities(own, self.limits[rows])

    def emptied(self, is_empty: Bools) -> "Inequalities":
        """With 0 ≤ 1 in place of some."""
        starts, indices, values = self.lines
        at = ~is_empty[owners_of(self.lines)]
        own = Lines(offsets(np.diff(starts) * ~is_empty), indices[at], values[at])
        return Inequalities(own, np.where(is_empty, 1.0, self.limits))

    def placed(self, columns: Ints) -> "Inequalities":
        """In a larger program, where their columns have these places."""
        return self._replace(lines=self.lines._replace(indices=columns[self.lines.indices]))

    def within(self, blocks: Ints, columns: int) -> Iterator["Inequalities"]:
        """For each row of ascending columns, those that have no others, as numbered in that row."""
        starts, indices, values = self.lines
        by_column = lines_of(indices, owners_of(self.lines), values, columns)
        for block in blocks:
            at = ranges(by_column.starts[block], by_column.starts[block + 1])[1]
            counts = np.bincount(by_column.indices[at], minlength=self.size)
            lines, limits = self.take(np.flatnonzero(counts == np.diff(starts)))
            yield Inequalities(lines._replace(indices=block.searchsorted(lines.indices)), limits)

    def distinct(self, probe: Floats) -> "Inequalities":
        """Told apart by their excess at a random point."""
        return self.take(np.unique(self.excess(probe).round(7), return_index=True)[1])

    def deepest(self, x: Floats, entries: int) -> "Inequalities":
        """Those that cut x off by the longest distance, with about that many entries in all."""
        squares = np.bincount(owners_of(self.lines), self.lines.values**2, self.size)
        order = np.argsort(-self.excess(x) / np.sqrt(squares))
        return self.take(order[offsets(np.diff(self.lines.starts)[order])[:-1] <= entries])

    def excess(self, x: Floats) -> Floats:
        return products(self.lines, x) - self.limits

    def added_to(self, program: Programs) -> Programs:
        entries = owners_of(self.lines), self.lines.indices, self.lines.values[None]
        rows = SparseStack.from_entries((self.size, program.columns), entries)
        return with_rows(program, rows, np.full((1, self.size), -np.inf), self.limits[None])
