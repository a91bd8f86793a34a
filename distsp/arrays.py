"""Array types and the few array idioms that several packages use."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Entries that are worked on at once: to bound the memory in use, and to stay near the cache.
CHUNK_ENTRIES, SMALL_CHUNK_ENTRIES = 2**20, 2**16


class Numbers(Protocol):
    """A vector to be read by a place, a slice or an array of places. An array is one."""

    def __len__(self) -> int: ...

    def __getitem__(self, at: Any, /) -> Any: ...


@dataclass(frozen=True)
class Formula:
    """A vector that is worked out as it is read, so that its length costs no memory."""

    length: int
    at: Callable[[Any], Any]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, at: Any) -> Any:
        places = np.arange(*at.indices(self.length)) if isinstance(at, slice) else at
        return self.at(places % self.length)


def side_by_side(*blocks: Floats) -> Floats:
    """Join 2-D blocks by columns. A block of one row stands for that row repeated."""
    height = next((len(block) for block in blocks if len(block) != 1), 1)
    return np.hstack([np.broadcast_to(block, (height, block.shape[1])) for block in blocks])


def rows_of(block: Floats, rows: Ints | slice) -> Floats:
    """Some rows of a block, where a block of one row stands for that row repeated."""
    return block if len(block) == 1 else block[rows]


def as_slice(places: Ints) -> Ints | slice:
    """Consecutive places as a slice, which is far quicker as an index, and gives a view."""
    is_run = len(places) > 64 and places[-1] - places[0] == len(places) - 1
    return slice(places[0], places[-1] + 1) if is_run and (np.diff(places) == 1).all() else places


def by_column(block: Floats) -> Floats:
    """A tall block in Fortran's order, so that NumPy's inner loops run along its long side."""
    return np.asfortranarray(block) if len(block) > 8 * block.shape[1] else block


def writable(array: Any, kind: type = np.float64) -> Any:
    """The array as a kernel takes it, which is a copy only if it must be."""
    return np.require(array, kind, ["C", "W"])


def collapsed(block: Floats) -> Floats:
    """The block as one row if all its rows are equal."""
    return block[:1].copy() if len(block) > 1 and (block == block[0]).all() else block


def offsets(sizes: Ints | list[int]) -> Ints:
    """Where each of consecutive pieces starts, and then where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def sums_by(rows: Floats, targets: Ints, count: int) -> Floats:
    """The sum of the rows of each of `count` targets, which must be sorted."""
    totals = np.zeros((count, *rows.shape[1:]))
    if len(targets):
        firsts = np.flatnonzero(np.diff(targets, prepend=-1))
        totals[targets[firsts]] = np.add.reduceat(rows, firsts)
    return totals


def ranges(firsts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """The members of several ranges in turn: the range that each is of, and the member."""
    owners = np.repeat(np.arange(len(firsts)), ends - firsts)
    return owners, np.arange(len(owners)) + (firsts - offsets(ends - firsts)[:-1])[owners]


def distinct(rows: Iterable[Floats]) -> tuple[Ints, Ints]:
    """The first of each set of equal rows, and each row's place among those."""
    seen: dict[bytes, int] = {}
    rows = rows + 0.0 if isinstance(rows, np.ndarray) else (row + 0.0 for row in rows)  # no −0
    firsts = [seen.setdefault(row.tobytes(), k) for k, row in enumerate(rows)]
    kept = np.fromiter(seen.values(), np.int64, len(seen))
    return kept, kept.searchsorted(firsts)
