"""The arrays that the kernel works in.

Variables are the columns, then the rows' activities, and then those of the *lines*: the few rows
that cuts take turns in. The first columns are the state, and any θ is the last.
"""

from typing import NamedTuple

import numpy as np

from distsp.kernels.arrays import Bools2, Floats1, Floats2, Floats3, Ints1, Ints2
from distsp.kernels.tableau import RatioTest

NONE = -1
RECENT = 24  # cuts that are tried before the whole pool
HEIGHT, NEXT_RECENT, PIVOTS, AGE, HAS_CUT = range(5)  # places in `Tableau.counts`
TOLERANCE_SCALE, COST, QUANTITY, THETA = range(
    4
)  # places in `Stage.units`; θ's is zero if there is none


class Stage(NamedTuple):
    """The LPs, with a row an outcome or one for all. The matrix is by columns."""

    cost: Floats2
    lower: Floats2
    upper: Floats2
    row_lower: Floats2
    row_upper: Floats2
    values: Floats2
    starts: Ints1
    rows: Ints1
    outgoing: Ints1  # the columns that the cuts are over
    units: Floats1


class Nodes(NamedTuple):
    """Each node's cuts, as in a `CutPool`, and its last basis."""

    slopes: Floats3  # nodes × outgoing columns × slots
    intercepts: Floats2
    groups: Ints2
    used_at: Floats2
    is_basic: Bools2  # the columns and rows; none before the first solve
    binding: Ints2  # the slot in each line


class Batch(NamedTuple):
    outcomes: Ints1
    nodes: Ints1
    states: Floats2
    x: Floats2
    duals: Floats2
    slopes: Floats2
    objective: Floats1  # +inf where the kernel has no verified answer
    bound: Floats1


class Tableau(NamedTuple):
    """Row i says basic[i] = Σ entries[i, j]·nonbasic[j]. The first holds the reduced costs."""

    entries: Floats2
    basic: Ints1
    nonbasic: Ints1
    at: Floats1  # the nonbasic variables' values
    lower: Floats1
    upper: Floats1
    x: Floats1
    slots: Ints1  # the cut in each line
    scales: Floats1  # the factor that makes a line of it
    recent: Ints1
    test: RatioTest
    reduced: Floats1
    matrix: Floats2  # the LP's own, for verifying
    counts: Ints1

    @classmethod
    def empty(cls, rows: int, columns: int, lines: int) -> "Tableau":
        height, size = 1 + rows + lines, columns + rows + lines
        order = np.zeros(height, np.int64), np.zeros(columns, np.int64)
        values = np.zeros(columns), *np.zeros((3, size))
        cuts = np.full(lines, NONE), np.zeros(lines), np.full(RECENT, NONE)
        scratch = RatioTest.empty(columns), np.zeros(columns), np.zeros((rows, columns))
        counts = np.zeros(HAS_CUT + 1, np.int64)
        return cls._make([np.zeros((height, columns)), *order, *values, *cuts, *scratch, counts])


class Curvature(NamedTuple):
    """What makes a stage's programs QPs. Proximal terms make them strictly convex."""

    hessian: Floats2
    weights: Floats1  # of the proximal terms
    root: Floats2  # R, where RRᵀ is the inverse of the sum of the two, and zero for the state
    saved: Ints2  # each node's last `ActiveSet.members`, and then zeros


class ActiveSet(NamedTuple):
    """Independent constraints normal·x ≥ limit. A member is one more than the number of its
    column, row or cut, in that order, and is negative for an upper limit."""

    members: Ints1
    multipliers: Floats1
    limits: Floats1
    scales: Floats1  # the factor that gives a normal an image of length one
    normals: Floats2
    images: Floats2  # normals @ R
    factor: Floats2  # Cholesky's, of images @ imagesᵀ
    centre: Floats1  # of the proximal terms
    scratch: Floats2
    size: Ints1

    @classmethod
    def empty(cls, columns: int) -> "ActiveSet":
        room, size = columns + 1, np.zeros(1, np.int64)
        numbers = *np.zeros((3, room)), *np.zeros((2, room, columns)), np.zeros((room, room))
        rest = np.zeros(columns), np.zeros((3, columns)), size
        return cls._make([np.zeros(room, np.int64), *numbers, *rest])
