"""The arrays that the kernel works in.

Variables are the columns, then the rows' activities, and then those of the *lines*: the few rows
that cuts take turns in. The first columns are the state, and any θ is the last.
"""

from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats, Ints

NONE = -1
RECENT = 24  # cuts that are tried before the whole pool
HEIGHT, NEXT_RECENT, PIVOTS, AGE, HAS_CUT = range(5)  # places in `Tableau.counts`
FINENESS, COST, QUANTITY, THETA = range(4)  # places in `Stage.units`; θ's is zero if there is none


class Stage(NamedTuple):
    """The LPs, with a row an outcome or one for all. The matrix is by columns."""

    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    values: Floats
    starts: Ints
    rows: Ints
    outgoing: Ints  # the columns that the cuts are over
    units: Floats


class Nodes(NamedTuple):
    """Each node's cuts, as in a `CutPool`, and its last basis."""

    slopes: Floats  # nodes × outgoing columns × slots
    intercepts: Floats
    groups: Ints
    used_at: Floats
    is_basic: Bools  # the columns and rows; none before the first solve
    binding: Ints  # the slot in each line


class Batch(NamedTuple):
    outcomes: Ints
    nodes: Ints
    states: Floats
    x: Floats
    duals: Floats
    slopes: Floats
    objective: Floats  # +inf where the kernel has no verified answer
    bound: Floats


class Tableau(NamedTuple):
    """Row i says basic[i] = Σ entries[i, j]·nonbasic[j]. The first holds the reduced costs."""

    entries: Floats
    basic: Ints
    nonbasic: Ints
    at: Floats  # the nonbasic variables' values
    above: Floats  # their room to rise
    below: Floats  # and to fall
    lower: Floats
    upper: Floats
    x: Floats
    slots: Ints  # the cut in each line
    scales: Floats  # the factor that makes a line of it
    recent: Ints
    candidates: Ints
    ratios: Floats
    reduced: Floats
    matrix: Floats  # the LP's own, for verifying
    counts: Ints

    @classmethod
    def empty(cls, rows: int, columns: int, lines: int) -> "Tableau":
        height, size = 1 + rows + lines, columns + rows + lines
        order = np.zeros(height, np.int64), np.zeros(columns, np.int64)
        values = *np.zeros((3, columns)), *np.zeros((3, size))
        cuts = np.full(lines, NONE), np.zeros(lines), np.full(RECENT, NONE)
        scratch = np.zeros(columns, np.int64), *np.zeros((2, columns)), np.zeros((rows, columns))
        counts = np.zeros(HAS_CUT + 1, np.int64)
        return cls._make([np.zeros((height, columns)), *order, *values, *cuts, *scratch, counts])


class Curvature(NamedTuple):
    """What makes a stage's programs QPs. Proximal terms make them strictly convex."""

    hessian: Floats
    weights: Floats  # of the proximal terms
    root: Floats  # R, where RRᵀ is the inverse of the sum of the two, and zero for the state
    saved: Ints  # each node's last `ActiveSet.members`, and then zeros


class ActiveSet(NamedTuple):
    """Independent constraints normal·x ≥ limit. A member is one more than the number of its
    column, row or cut, in that order, and is negative for an upper limit."""

    members: Ints
    multipliers: Floats
    limits: Floats
    scales: Floats  # the factor that gives a normal an image of length one
    normals: Floats
    images: Floats  # normals @ R
    factor: Floats  # Cholesky's, of images @ imagesᵀ
    centre: Floats  # of the proximal terms
    scratch: Floats
    size: Ints

    @classmethod
    def empty(cls, columns: int) -> "ActiveSet":
        room, size = columns + 1, np.zeros(1, np.int64)
        numbers = *np.zeros((3, room)), *np.zeros((2, room, columns)), np.zeros((room, room))
        rest = np.zeros(columns), np.zeros((3, columns)), size
        return cls._make([np.zeros(room, np.int64), *numbers, *rest])


def sample_arguments() -> tuple[object, ...]:
    """Arguments of the types that both kernels begin with."""
    table, ints, vector = np.zeros((2, 2)), np.zeros(2, np.int64), np.zeros(2)
    whole = table.astype(np.int64)
    stage = Stage._make([*[table] * 6, ints, ints, ints, vector])
    nodes = Nodes(np.zeros((2, 2, 2)), table, whole, table, table > 0, whole)
    batch = Batch._make([ints, ints, *[table] * 4, vector, vector])
    return stage, nodes, batch, Tableau.empty(2, 2, 2), vector, 0.0
