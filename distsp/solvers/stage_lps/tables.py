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
