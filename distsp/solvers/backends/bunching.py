"""One optimal basis for many right-hand sides.

LPs that differ only in their rows' limits share their dual solutions. A basis is optimal for each
of them under which its own primal solution is feasible, and one product tests them all.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from distsp.arrays import Ints, by_column
from distsp.programs.batch import Programs
from distsp.solvers.interface import Solutions, Status

FEASIBILITY = 1e-8  # well within the tolerance that the answers are then verified to
FIRST_TRIES, FIRST_WAIT = 4, 16  # once tries stop paying, the solves between them double
LONGEST_WAIT = 2048  # so that bunching comes back if the LPs become alike again
ENTRIES_A_SOLVE = 200_000  # of the test's product: what costs about as much as a warm solve
MOST_ENTRIES = 2**22  # of one test's product, which bounds the memory in use


def differ_only_in_limits(programs: Programs) -> bool:
    vectors = programs.cost, programs.lower, programs.upper
    is_lp = not programs.is_quadratic and not programs.integer.any()
    return is_lp and programs.matrix.is_shared and all(len(vector) == 1 for vector in vectors)


class Patience:
    """Whether testing a basis is likely to pay. It outlasts a batch, since small ones never do."""

    def __init__(self) -> None:
        self._credit, self._skipped, self._wait = float(FIRST_TRIES), 0, FIRST_WAIT

    def renew(self, count: int) -> None:
        """A large batch gets a try at once, and a few more on its way."""
        if count >= FIRST_TRIES * FIRST_WAIT:
            self._skipped = self._wait = min(self._wait, count // FIRST_TRIES)

    def is_due(self) -> bool:
        self._skipped += 1
        return self._credit > 0 or self._skipped >= self._wait

    def note(self, gain: float) -> None:
        """The solves that a test has saved, over those that it cost."""
        self._credit, self._skipped = min(max(self._credit, 0) + gain - 1, 5 * FIRST_TRIES), 0
        self._wait = FIRST_WAIT if self._credit > 0 else min(2 * self._wait, LONGEST_WAIT)


class Bunches:
    def __init__(self, programs: Programs, patience: Patience) -> None:
        self._programs, self._patience = programs, patience
        patience.renew(programs.count)
        sides = by_column(programs.row_lower), by_column(programs.row_upper)
        self._varies = np.any([(side != side[0]).any(axis=0) for side in sides], 0)
        self.rows = np.flatnonzero(self._varies)
        shape = programs.count, len(self.rows)
        self.lower, self.upper = (np.broadcast_to(side[:, self.rows], shape) for side in sides)
        self._is_pending = np.ones(programs.count, bool)
        # Each limit that varies has a row of the table, and an equation's two limits share one.
        is_finite = np.isfinite(limits := np.vstack([self.lower.T, self.upper.T]))
        is_listed = is_finite[:, 0].copy()
        is_equation = (self.lower == self.upper).all(axis=0)
        is_listed[len(self.rows) :] &= ~is_equation
        self._places = np.where(is_listed, np.cumsum(is_listed) - 1, -1).reshape(2, -1)
        self._places[1, is_equation] = self._places[0, is_equation]
        self._is_regular = (is_finite == is_finite[:, :1]).all(axis=0)
        self._members = np.flatnonzero(self._is_regular)
        self._table = limits[is_listed].compress(self._is_regular, axis=1)

    def unanswered(self) -> Iterator[int]:
        """The members that no basis has served by their turn."""
        member = 0
        while self._is_pending[member := member + int(self._is_pending[member:].argmax())]:
            self._is_pending[member] = False
            yield member

    def serve(self, highs: Any, member: int, into: Solutions) -> None:
        """Answer the other members that suit the basis of the one that HiGHS has just solved."""
        if not (self._patience.is_due() and len(self._programs.matrix.rows)):
            return
        if into.status[member] != Status.OPTIMAL or not self._is_regular[member]:
            return
        is_pending = self._is_pending[self._members]
        if not is_pending.any():
            return
        self._members, self._table = self._members[is_pending], self._table.compress(is_pending, 1)
        size = self._programs.rows + len(self.rows)
        count = min(len(self._members), MOST_ENTRIES // size)
        served = self._served(highs, member, count, into)
        self._is_pending[served] = False
        self._patience.note(
            len(served) / (2 + len(self.rows) / 10 + count * size / ENTRIES_A_SOLVE)
        )

    def _served(self, highs: Any, member: int, count: int, into: Solutions) -> Ints:
        """Which of the table's first members a basis serves. Its values are affine in the table."""
        programs, x, rows, places = self._programs, into.x[member], self.rows, self._places
        basic = highs.getBasicVariables()[1].astype(np.int64)  # row i appears as −1 − i
        is_row = basic < 0
        columns, slack = basic[~is_row], -1 - basic[is_row]
        values, least, most = np.empty((3, len(basic)))
        activity = programs.matrix.times(x[None])[0]
        values[~is_row], values[is_row] = x[columns], activity[slack]
        least[~is_row], least[is_row] = programs.lower[0, columns], programs.row_lower[0, slack]
        most[~is_row], most[is_row] = programs.upper[0, columns], programs.row_upper[0, slack]
        is_slack = np.bincount(slack, minlength=programs.rows) > 0
        tight = np.flatnonzero(~is_slack[rows])
        lower, upper = self.lower[member, tight], self.upper[member, tight]
        own, duals = activity[rows[tight]], into.duals[member, rows[tight]]
        is_at_lower = np.where(lower == upper, duals >= 0, abs(own - lower) < abs(own - upper))
        active = np.where(is_at_lower, places[0, tight], places[1, tight])
        if (active < 0).any():
            return self._members[:0]
        inverse = np.array([highs.getBasisInverseCol(row)[1] for row in rows[tight].tolist()])
        # HiGHS's slack is minus the row's activity.
        inverse = inverse.reshape(len(tight), len(basic)).T * np.where(is_row, -1.0, 1.0)[:, None]
        table = self._table[:, :count]
        changes = table[active] - own[:, None]
        is_loose = is_row.copy()  # a basic row whose own limits vary
        is_loose[is_row] = self._varies[slack]
        least[is_loose], most[is_loose] = -np.inf, np.inf
        moving, tolerance = inverse.any(axis=1) | is_loose, FEASIBILITY * programs.fineness
        moved = inverse[moving] @ changes
        moved += values[moving, None]
        is_fit = (moved >= least[moving, None] - tolerance) & (
            moved <= most[moving, None] + tolerance
        )
        is_fit, loose = is_fit.all(axis=0), np.flatnonzero(is_loose[moving])
        own_places = places[:, np.searchsorted(rows, -1 - basic[is_loose])]
        for sign, at in zip((1, -1), own_places, strict=True):
            is_fit &= (sign * (moved[loose[at >= 0]] - table[at[at >= 0]]) >= -tolerance).all(
                axis=0
            )
        served, is_column = self._members[:count][is_fit], ~is_row[moving]
        found = np.tile(x, (len(served), 1))
        found[:, basic[moving][is_column]] = moved[is_column].compress(is_fit, axis=1).T
        into.x[served], into.duals[served] = found, into.duals[member]
        into.status[served] = Status.OPTIMAL
        return served
