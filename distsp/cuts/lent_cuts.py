"""Leaves that differ only in their rows' limits share their feasible duals, so each one's solution
gives a cut for all the others."""

import numpy as np
import scipy.sparse as sp

from distsp.arrays import Floats, Ints
from distsp.cuts.answers import Answers
from distsp.cuts.borrowing import can_borrow_duals
from distsp.cuts.dual_pool import DualPool
from distsp.problem.programs import Programs

DUALS_A_COLUMN, MOST_DUALS = 6, 1000  # so that looking them up costs far less than solving
CHUNK_ENTRIES = 2**16


def shifted_rows(programs: Programs) -> Ints:
    """The rows in which these LPs differ, if only by a shift of both limits. Otherwise none."""
    if programs.count < 2 or programs.is_quadratic or not can_borrow_duals(programs):
        return np.zeros(0, np.int64)
    lower, upper = np.broadcast_arrays(programs.row_lower, programs.row_upper)
    rows = np.flatnonzero(((lower != lower[0]) | (upper != upper[0])).any(axis=0))
    widths = upper[:, rows] - lower[:, rows]
    return rows if (widths == widths[0]).all() else rows[:0]


class LentCuts:
    """A vertex holds the shifted rows' duals, then the rest of the intercept, and slopes."""

    def __init__(self, programs: Programs, rows: Ints, state_size: int) -> None:
        lower, upper = programs.row_lower[:, rows], programs.row_upper[:, rows]
        self._limits = np.where(np.isfinite(lower), lower, upper)
        self._constants = np.broadcast_to(programs.constant[:, 0], programs.count)
        self._size = min(DUALS_A_COLUMN * (programs.columns - state_size), MOST_DUALS)
        self._pool = DualPool(len(rows) + state_size, self._size)
        self._random = np.random.default_rng(0)

    def add(self, state: Floats, answers: Answers) -> None:
        lenders = np.flatnonzero(np.isfinite(answers.bound))
        if len(lenders) > 16 * self._size:
            lenders = self._random.choice(lenders, 16 * self._size, replace=False)
        duals, slopes = answers.duals[lenders], answers.slopes[lenders]
        own = (duals * self._limits[lenders]).sum(axis=1) + self._constants[lenders]
        intercepts = answers.bound[lenders] - own - slopes @ state
        self._pool.add(np.column_stack([duals, intercepts, slopes]))

    def sums(self, state: Floats, weights: Floats, starts: Ints) -> Floats:
        """For each run of leaves, the weighted sum of their best cuts: its value, then slopes."""
        duals, cuts = np.split(self._pool.vertices, [self._limits.shape[1]], axis=1)
        if not len(cuts):
            return np.full((len(starts) - 1, cuts.shape[1]), -np.inf)
        heights, step = cuts @ np.append(1.0, state), max(1, CHUNK_ENTRIES // len(cuts))
        lenders, values = np.zeros(len(weights), np.int64), np.zeros(len(weights))
        for start in range(0, len(weights), step):
            part = slice(start, start + step)
            table = self._limits[part] @ duals.T
            table += heights
            lenders[part] = table.argmax(axis=1)
            values[part] = table[np.arange(len(table)), lenders[part]]
        self._pool.uses += np.bincount(lenders, minlength=len(cuts))
        shares = sp.csr_array((weights, lenders, starts), (len(starts) - 1, len(cuts)))
        sums = shares @ cuts
        sums[:, 0] = np.add.reduceat(weights * (values + self._constants), starts[:-1])
        return sums
