"""The arrays that the compiled simplex method works in. It allocates none of its own.

Its LP is min cost·x with Ax = 0 and bounds on x. The last columns of A are −I, so that each row has
a *logical* variable for its activity. A *position* is a place in the factorisation's pivot order.
"""

from typing import NamedTuple

import numpy as np

from distsp.kernels.arrays import Bytes1, Bytes2, Floats1, Floats2, Indices, Ints1, Ints2

# A variable's side. That of one at a bound is the direction in which it may move.
AT_LOWER, AT_UPPER, BASIC, FREE = 1, -1, 0, 2
BLOCK = 4  # a sparse vector flags its blocks of 2**BLOCK positions, so that solves skip the rest
MOST_ETAS = 500  # updates of one factorisation, beyond which rounding errors add up

# Places in `Factor.counts`.
ETAS, ETA_WORK, FACTOR_WORK, WORK, FIRST_OF_L, IS_STALE = range(6)


class Compressed(NamedTuple):
    """A sparse matrix, by columns or by rows."""

    starts: Indices
    indices: Indices
    values: Floats1

    @classmethod
    def empty(cls, count: int, capacity: int) -> "Compressed":
        return cls(_indices(count + 2), _indices(capacity), np.zeros(capacity))


class Vector(NamedTuple):
    """A sparse vector over the positions. Between uses it is all zeros."""

    values: Floats1
    flags: Bytes1  # by block
    words: Ints1  # the same memory, so that eight flags are tested at once
    nonzeros: Indices

    @classmethod
    def zeros(cls, size: int) -> "Vector":
        words, values = np.zeros((size >> BLOCK + 3) + 1, np.int64), np.zeros(size)
        return cls(values, words.view(np.int8), words, _indices(size + 1))


class Factor(NamedTuple):
    """The basis as LU, and an eta matrix for each exchange since."""

    basic: Indices  # the variable at each position
    rows: Indices  # the row at each position
    positions: Indices  # of each row
    lower: Compressed
    upper: Compressed
    lower_by_row: Compressed
    upper_by_row: Compressed
    inverse_pivots: Floats1
    etas: Compressed  # each starts with its own position and the inverse of its pivot
    counts: Ints1

    @classmethod
    def empty(cls, rows: int, capacity: int) -> "Factor":
        triangles = (Compressed.empty(rows, capacity) for _ in range(4))
        etas = Compressed.empty(MOST_ETAS, 4 * capacity + rows + 1)
        counts = np.zeros(6, np.int64)
        counts[IS_STALE] = True
        order = _indices(rows), _indices(rows), _indices(rows)
        return cls._make([*order, *triangles, np.zeros(rows), etas, counts])


class Iterate(NamedTuple):
    """One LP and a basic solution of it, by variable."""

    lower: Floats1
    upper: Floats1
    true_cost: Floats1
    cost: Floats1  # perturbed or shifted, while the dual simplex method runs
    x: Floats1
    reduced: Floats1
    weights: Floats1  # of dual steepest edge for a basic variable, and of Devex for the others
    sides: Bytes1
    tolerances: Floats1  # of feasibility, of optimality, and the size of a perturbation

    @classmethod
    def at_logicals(cls, columns: int, rows: int) -> "Iterate":
        vectors = (np.zeros(columns + rows) for _ in range(6))
        sides = np.repeat(np.array([AT_LOWER, BASIC], np.int8), [columns, rows])
        return cls._make([*vectors, np.ones(columns + rows), sides, np.zeros(3)])


class Scratch(NamedTuple):
    column: Vector
    row: Vector
    extra: Vector
    alphas: Floats1  # the pivot row, by variable; all zeros between uses
    touched: Indices  # its nonzeros
    candidates: Indices
    infeasible: Indices  # positions, among them all whose variable is out of bounds
    is_listed: Bytes1
    merits: Floats1  # of a listed position: its squared violation over its weight
    tallies: Indices  # by variable, and then by row

    @classmethod
    def empty(cls, columns: int, rows: int) -> "Scratch":
        size = columns + rows + 1
        vectors = Vector.zeros(rows), Vector.zeros(rows), Vector.zeros(rows)
        lists = _indices(size), _indices(size), _indices(rows + 1)
        listed = np.zeros(rows, np.int8)
        return cls(*vectors, np.zeros(size), *lists, listed, np.zeros(rows), _indices(size + rows))


class Shape(NamedTuple):
    """Where the parts of a batch's programs go. A row with one entry becomes a bound, and a row
    with none is only tested."""

    by_column: Compressed
    by_row: Compressed
    column_sources: Indices  # for each entry but the logicals', its place in the programs' matrix
    row_sources: Indices  # for each entry of `by_row`, its place in `by_column`
    kept_rows: Indices
    empty_rows: Indices
    bound_rows: Indices
    bound_columns: Indices
    bound_sources: Indices
    bound_origins: Ints2  # 2 × columns: the place among those rows that sets each bound, or −1


class Batch(NamedTuple):
    """The programs, with a row a member or one for all, and their answers."""

    cost: Floats2
    lower: Floats2
    upper: Floats2
    row_lower: Floats2
    row_upper: Floats2
    matrix: Floats2
    keys: Ints1
    bases: Bytes2  # by key: the sides of the columns and of all rows, and then whether it is known
    status: Ints1
    x: Floats2
    duals: Floats2
    pivots: Ints1


def _indices(size: int) -> Indices:
    return np.zeros(size, np.uint32)
