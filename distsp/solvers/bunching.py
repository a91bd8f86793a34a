"""One optimal basis for many right-hand sides.

LPs that differ only in their rows' limits share their dual solutions. A basis is optimal for each
of them under which its own primal solution is feasible, and one product tests them all.
"""

from typing import Any

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.problem.programs import Programs
from distsp.solvers.interface import Solutions, Status

FEASIBILITY = 1e-8
FIRST_TRIES, FIRST_WAIT = 4, 16  # once tries stop paying, the solves between them double
ENTRIES_A_SOLVE = 100_000  # of the test's product: what costs about as much as a warm solve
MOST_ENTRIES = 2**22


def differ_only_in_limits(programs: Programs) -> bool:
    vectors = programs.cost, programs.lower, programs.upper
    is_lp = not programs.is_quadratic and not programs.integer.any()
    return is_lp and programs.matrix.is_shared and all(len(vector) == 1 for vector in vectors)


class Bunches:
    def __init__(self, programs: Programs) -> None:
        self._programs, shape = programs, (programs.count, programs.rows)
        lower, upper = (np.broadcast_to(v, shape) for v in (programs.row_lower, programs.row_upper))
        self.rows = np.flatnonzero(((lower != lower[0]) | (upper != upper[0])).any(axis=0))
        self.lower, self.upper = lower[:, self.rows], upper[:, self.rows]
        self._first = lower[0], upper[0]
        self.is_pending = np.ones(programs.count, bool)
        self._credit, self._skipped, self._wait = float(FIRST_TRIES), 0, FIRST_WAIT

    def serve(self, highs: Any, member: int, into: Solutions) -> None:
        """Answer the other members that suit the basis of the one that HiGHS has just solved."""
        self.is_pending[member], self._skipped = False, self._skipped + 1
        is_due = self._credit > 0 or self._skipped >= self._wait
        if (
            not is_due
            or into.status[member] != Status.OPTIMAL
            or not len(self._programs.matrix.rows)
        ):
            return
        size = self._programs.rows + len(self.rows)
        others = np.flatnonzero(self.is_pending)[: MOST_ENTRIES // size]
        served = self._served(highs, member, others, into) if len(others) else others
        effort = 2 + len(self.rows) / 20 + len(others) * size / ENTRIES_A_SOLVE
        self._credit = min(max(self._credit, 0) + len(served) / effort - 1, 5 * FIRST_TRIES)
        self.is_pending[served], self._skipped = False, 0
        self._wait = FIRST_WAIT if self._credit > 0 else 2 * self._wait

    def _served(self, highs: Any, member: int, others: Ints, into: Solutions) -> Ints:
        programs, x, rows = self._programs, into.x[member], self.rows
        basic = highs.getBasicVariables()[1].astype(np.int64)  # row i appears as −1 − i
        is_row = basic < 0
        columns, slack = basic[~is_row], -1 - basic[is_row]
        activity = programs.matrix.times(x[None])[0]
        is_tight = ~np.isin(rows, slack)
        tight, duals = np.flatnonzero(is_tight), into.duals[member, rows[is_tight]]
        lower, upper, own = (
            self.lower[member, tight],
            self.upper[member, tight],
            activity[rows[tight]],
        )
        is_at_lower = np.where(lower == upper, duals >= 0, abs(own - lower) < abs(own - upper))
        limits = np.where(
            is_at_lower, *(side[np.ix_(others, tight)] for side in (self.lower, self.upper))
        )
        is_fit: Any = np.isfinite(limits).all(axis=1)
        changes = np.where(is_fit[:, None], limits - own, 0.0)
        inverse = np.array([highs.getBasisInverseCol(row)[1] for row in rows[tight].tolist()])
        # HiGHS's slack is minus the row's activity.
        inverse = inverse.reshape(len(tight), len(basic)) * np.where(is_row, -1.0, 1.0)
        values, least, most = np.empty((3, len(basic)))
        values[~is_row], values[is_row] = x[columns], activity[slack]
        least[~is_row], least[is_row] = programs.lower[0, columns], self._first[0][slack]
        most[~is_row], most[is_row] = programs.upper[0, columns], self._first[1][slack]
        loose = np.flatnonzero(is_row)[np.isin(slack, rows)]  # whose own limits vary
        least[loose], most[loose] = -np.inf, np.inf
        tolerance, moving = FEASIBILITY * programs.fineness, np.flatnonzero(inverse.any(axis=0))
        at = np.searchsorted(rows, -1 - basic[loose])
        own_limits = (side[np.ix_(others, at)] for side in (self.lower, self.upper))
        is_fit &= _within(values[loose] + changes @ inverse[:, loose], *own_limits, tolerance)  # type: ignore[call-arg]
        moved = values[moving] + changes @ inverse[:, moving]
        is_fit &= _within(moved, least[moving], most[moving], tolerance)
        served = others[is_fit]
        into.x[served] = x
        into.x[np.ix_(served, columns)] += changes[is_fit] @ inverse[:, ~is_row]
        into.duals[served], into.status[served] = into.duals[member], Status.OPTIMAL
        return served


def _within(values: Floats, lower: Floats, upper: Floats, tolerance: float) -> Any:
    return ((values >= lower - tolerance) & (values <= upper + tolerance)).all(axis=1)
