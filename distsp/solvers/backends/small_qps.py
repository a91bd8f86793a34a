"""The kernel as a library. PIQP takes the QPs that it cannot solve, and them ever after."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distsp.arrays import Floats, Ints, side_by_side
from distsp.kernels.small_qps.factor import FAR
from distsp.kernels.small_qps.lanes import WIDTH
from distsp.kernels.small_qps.mehrotra import UNSOLVED, solve_members
from distsp.kernels.small_qps.tables import Work
from distsp.programs.batch import Programs
from distsp.solvers.backends import piqp
from distsp.solvers.backends.small_qp_plan import plan_of
from distsp.solvers.interface import MilpLimits, Solutions, SolverSettings, Status

PLAIN: dict[str, Any] = {}
UNKNOWNS_A_CALL = 2**17  # unknowns that are solved between looks at the clock


class SmallQpsBackend:
    def __init__(self, settings: SolverSettings, options: Mapping[str, Any]) -> None:
        self._settings, self._fallback = settings, piqp.PiqpBackend(settings, piqp.PLAIN)
        # By key: the last solution, and the steps that it took, which are zero before the first.
        self._points, self._steps = np.zeros((0, 0), np.float32), np.zeros(0, np.int64)

    def solve(self, programs: Programs, keys: Ints, limits: MilpLimits) -> Solutions:
        solutions, form = Solutions.unsolved(programs), Form(programs)
        if not form.plan:
            return self._fallback.solve(programs, keys, limits)
        self._make_room(int(keys.max(initial=0)) + 1, form.size)
        members = np.flatnonzero(self._steps[keys] != UNSOLVED)
        step = WIDTH * max(1, UNKNOWNS_A_CALL // WIDTH // form.size)
        for start in range(0, len(members), step):
            if self._settings.seconds_left <= 0:
                return solutions
            self._settings.timers.count_off("subproblems", start, len(members))
            at = members[start : start + step]
            self._solve(form, at, keys[at], limits.abs_gap or 0.0, solutions)
        if len(at := np.flatnonzero(self._steps[keys] == UNSOLVED)):
            some = programs if len(at) == programs.count else programs.take(at)
            solutions.put(at, self._fallback.solve(some, keys[at], limits))
        return solutions

    def _make_room(self, keys: int, size: int) -> None:
        if size != self._points.shape[1]:
            self._points, self._steps = np.zeros((0, size), np.float32), self._steps[:0]
        if (more := keys - len(self._steps)) > 0:
            self._points = np.pad(self._points, [(0, more), (0, 0)])
            self._steps = np.pad(self._steps, (0, more))

    def _solve(self, form: "Form", at: Ints, keys: Ints, gap: float, into: Solutions) -> None:
        programs, points, steps = form.programs, self._points[keys].astype(float), self._steps[keys]
        gap /= programs.cost_unit * programs.quantity_unit
        tables = form.tables(at)
        assert form.plan
        with self._settings.timers.measure("solver"):
            solve_members(form.plan, form.work, *tables, gap, points, steps)
        steps[~(np.abs(points).max(axis=1) < FAR)] = UNSOLVED
        points[steps == UNSOLVED] = 0.0
        self._points[keys], self._steps[keys], into.status[at] = points, steps, Status.OPTIMAL
        into.x[at] = programs.quantity_unit * points[:, : programs.columns]
        into.duals[at] = -programs.cost_unit * points[:, form.size - programs.rows :]


class Form:
    """The programs in the kernel's units, with a slack for each row that is no equation."""

    def __init__(self, programs: Programs) -> None:
        self.programs, matrix, hessian = programs, programs.matrix, programs.hessian
        self._ranged = np.flatnonzero((programs.row_lower != programs.row_upper).any(axis=0))
        n = programs.columns + len(self._ranged)
        self._is_below, self.size = hessian.rows > hessian.columns, n + programs.rows
        firsts = hessian.rows[self._is_below], n + matrix.rows, n + self._ranged
        seconds = hessian.columns[self._is_below], matrix.columns, np.arange(programs.columns, n)
        self.plan = plan_of(self.size, np.concatenate(firsts), np.concatenate(seconds))
        if self.plan:
            lengths = dict.fromkeys(Work._fields, self.size)
            lengths |= {
                "entries": len(self.plan.firsts),
                "factor": self.plan.starts[-1],
                "figures": 3,
            }
            self.work = Work(*(_aligned(int(length)) for length in lengths.values()))

    def tables(self, members: Ints) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The entries off the diagonal, the diagonal, the linear terms, and the two bounds."""
        own, ranged = self.programs.take(members), self._ranged
        hessian, unit = own.hessian, own.quantity_unit
        products = hessian.values * (unit / own.cost_unit)
        is_diagonal = hessian.rows == hessian.columns
        slacks = np.full((1, len(ranged)), -1.0)
        entries = side_by_side(products[:, self._is_below], own.matrix.values, slacks)
        curvature = np.zeros((len(products), self.size))
        curvature[:, hessian.rows[is_diagonal]] = products[:, is_diagonal]
        right = own.row_lower / -unit
        right[:, ranged] = 0.0
        linear = side_by_side(own.cost / own.cost_unit, 0 * slacks, right)
        sides = (own.lower, own.row_lower), (own.upper, own.row_upper)
        bounds = ((side_by_side(a, b[:, ranged]) / unit).clip(-FAR, FAR) for a, b in sides)
        entries, linear, lower, upper = map(np.ascontiguousarray, (entries, linear, *bounds))
        return entries, curvature, linear, lower, upper


def _aligned(rows: int) -> Floats:
    """A row that straddles two lines of the cache takes twice as long."""
    spare = np.zeros((rows + 1) * WIDTH)
    start = -(spare.ctypes.data // spare.itemsize) % WIDTH
    return spare[start : start + rows * WIDTH].reshape(rows, WIDTH)
