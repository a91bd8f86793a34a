"""Integers that count hundreds or more, such as units produced or shipped."""

import numpy as np

from distsp.arrays import Bools, Floats
from distsp.programs.batch import Programs

WIDE = 256  # values
VAST = 1e7  # a row's limit, from which SCIP's relative tolerance exceeds a whole unit


def wide_integers(programs: Programs) -> Bools:
    """Which integers are wide in the first member. Many a small count has no bound, so there its
    rows' limits decide."""
    lower, upper = programs.lower[0], programs.upper[0]
    has_room: Bools = programs.integer & (upper >= lower + WIDE)
    if not has_room.any():
        return has_room
    limits, (rows, columns, entries) = _row_sizes(programs), programs.matrix.entries
    is_large: Bools = np.isfinite(lower) & np.isfinite(upper)
    is_large[columns[(entries[0] != 0) & (limits[rows] >= WIDE * np.abs(entries[0]))]] = True
    return has_room & is_large


def suits_scip(programs: Programs) -> bool:
    """Where most integers are wide, SCIP is many times quicker than HiGHS, whose reduced-cost
    fixing lists up to 1,024 bounds for each, in quadratic time and with no look at the clock."""
    are_most_wide = 2 * wide_integers(programs).sum() > programs.integer.sum()
    return bool(are_most_wide and (_row_sizes(programs) < VAST).all())


def _row_sizes(programs: Programs) -> Floats:
    limits = np.abs([programs.row_lower[0], programs.row_upper[0]])
    return np.asarray(np.where(limits < np.inf, limits, 0.0).max(axis=0))
