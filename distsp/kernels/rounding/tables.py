"""The arrays that the separators work on."""

from typing import NamedTuple

import numpy as np

from distsp.kernels.arrays import Bools1, Floats1, Floats2, Ints1, Ints2
from distsp.kernels.declare import inlined

CANCELLED = 1e-12  # of the terms of a sum: what is left of it by rounding alone


class Lines(NamedTuple):
    """A sparse matrix, by rows or by columns."""

    starts: Ints1
    indices: Ints1
    values: Floats1


class Variables(NamedTuple):
    """The columns, and then the rows' activities."""

    lower: Floats1
    upper: Floats1
    is_integer: Bools1
    point: Floats1  # which is to be cut off
    # Each column's variable lower bound, constant + slope·switch, and then its upper one. The
    # switch is a binary column, or −1.
    switches: Ints2
    slopes: Floats2
    constants: Floats2


class Sum(NamedTuple):
    """A sparse vector that terms are added to."""

    weights: Floats1
    sizes: Floats1  # of each weight's terms, which is zero if it has had none
    members: Ints1  # the places that have had one. The last entry counts them.

    @classmethod
    def empty(cls, size: int) -> "Sum":
        return cls(np.zeros(size), np.zeros(size), np.zeros(size + 1, np.int64))


class Found(NamedTuple):
    """Room for inequalities, each of which says that a row of `lines` is at most its limit."""

    lines: Lines
    limits: Floats1
    depths: Floats1  # the distance by which each cuts the point off
    filled: Ints1  # its one entry counts them

    @classmethod
    def empty(cls, rows: int, entries: int) -> "Found":
        lines = Lines(np.zeros(rows + 1, np.int64), np.zeros(entries, np.int64), np.zeros(entries))
        return cls(lines, np.zeros(rows), np.zeros(rows), np.zeros(1, np.int64))


@inlined
def add(total: Sum, j: int, term: float) -> None:
    if term:
        if not total.sizes[j]:
            total.members[total.members[-1]] = j
            total.members[-1] += 1
        total.sizes[j] += abs(term)
        total.weights[j] += term
        if abs(total.weights[j]) <= CANCELLED * total.sizes[j]:
            total.weights[j] = 0.0


@inlined
def clear(total: Sum) -> None:
    for k in range(total.members[-1]):
        total.weights[total.members[k]] = total.sizes[total.members[k]] = 0.0
    total.members[-1] = 0


@inlined
def add_row(total: Sum, rows: Lines, i: int, factor: float) -> None:
    for e in range(rows.starts[i], rows.starts[i + 1]):
        add(total, rows.indices[e], factor * rows.values[e])
