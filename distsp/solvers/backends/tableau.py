"""One dense LP on a full tableau, to which rows can be added. It leaves all verdicts to others."""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.kernels import tableau as kernel
from distsp.kernels.simplex.optimise import PERTURBATION
from distsp.programs.batch import Programs
from distsp.solvers.backends.simplex import LEAST_PIVOTS, PLAIN, WORK_A_CALL
from distsp.solvers.interface import SolverSettings

CLEAR_DESCENT = 1e-5  # cost units: a reduced cost that no solver would take for zero


class Tableau:
    """The variables are the columns, and then the rows' activities."""

    def __init__(self, lp: Programs, matrix: Floats, limits: Floats, nonbasic: Ints) -> None:
        """The LP's costs and columns, with these rows and a pair of limits for each. A singular
        basis raises LinAlgError."""
        n, self._lp, self._matrix = lp.columns, lp, matrix
        self._lower, self._upper = np.hstack([np.vstack([lp.lower, lp.upper]), limits.T])
        self.nonbasic, self._x = nonbasic.copy(), np.zeros(len(self._lower))
        self.has_ray = False  # as the last pivots have found
        self._basic = np.delete(np.arange(len(self._x)), nonbasic)
        columns, rows = self._basic[self._basic < n], self._basic[self._basic >= n] - n
        tight, units = matrix[nonbasic[nonbasic >= n] - n], np.eye(n)[nonbasic >= n]
        units[:, nonbasic < n] = -tight[:, nonbasic[nonbasic < n]]
        self._entries = np.linalg.inv(tight[:, columns]) @ units
        others = self._substituted(np.vstack([matrix[rows], lp.cost, lp.cost]), columns)
        self._entries = np.vstack([self._entries, others])

    def add_rows(self, matrix: Floats, limits: Floats) -> None:
        rows, costs = np.split(self._entries, [kernel.TRUE])
        self._entries = np.vstack([rows, self._substituted(matrix, self._basic), costs])
        self._basic = np.append(self._basic, len(self._x) + np.arange(len(matrix)))
        self._lower, self._upper = np.hstack([(self._lower, self._upper), limits.T])
        self._x, self._matrix = np.append(self._x, limits[:, 0]), np.vstack([self._matrix, matrix])

    def optimise(self, settings: SolverSettings) -> bool:
        """Dual pivots under costs that make the basis dual feasible, and then primal ones under the
        true costs. Tells whether they have reached an optimum."""
        self.has_ray = False
        lp, x, at, entries = self._lp, self._x, self.nonbasic, self._entries
        least, most, costs = self._lower[at], self._upper[at], entries[kernel.TRUE]
        tolerances = PLAIN["feasibility"] * lp.tolerance_scale, PLAIN["optimality"] * lp.cost_unit
        is_pushed_up = np.where(np.abs(costs) > tolerances[1], costs < 0, x[at] >= most)
        is_at_upper = np.isfinite(most) & (is_pushed_up | np.isinf(least))
        sides = np.where(is_at_upper, -1.0, np.isfinite(least))
        noise = PERTURBATION * lp.cost_unit * (1 + np.sin(at) / 3)
        entries[kernel.STEERING] = sides * (np.abs(costs) + noise)
        x[at] = np.where(is_at_upper, most, np.where(sides > 0, least, 0.0))
        x[self._basic] = entries[: kernel.TRUE] @ x[at]
        call, left = 1 + 4 * WORK_A_CALL // entries.size, LEAST_PIVOTS + 10 * len(x)
        state = entries, self._basic, at, x, self._lower, self._upper, *tolerances, call
        dual = kernel.dual_pivots, [kernel.RatioTest.empty(lp.columns)]
        for pivots, scratch in dual, (kernel.primal_pivots, []):
            count = call
            while count == call:
                left -= (count := pivots(*state, *scratch))
                if count == kernel.NONE and not scratch:
                    is_free = np.where(costs < 0, x[at] < self._upper[at], x[at] > self._lower[at])
                    self.has_ray = np.abs(costs[is_free]).max() > CLEAR_DESCENT * lp.cost_unit
                if count == kernel.NONE or left < 0 or settings.seconds_left <= 0:
                    return False
                settings.timers.counts["pivots"] += count
        return True

    def solution(self) -> tuple[Floats, Floats]:
        """The columns and the duals, each refined once against the matrix itself."""
        n, basic, nonbasic = self._lp.columns, self._basic, self.nonbasic
        x, duals, entries = self._x.copy(), np.zeros(len(self._x)), self._entries[: kernel.TRUE]
        x[basic] += entries @ np.append(np.zeros(n), x[n:] - self._matrix @ x[:n])[nonbasic]
        duals[nonbasic] = self._entries[kernel.TRUE]
        left = np.append(self._lp.cost[0] - duals[n:] @ self._matrix, np.zeros(len(basic)))
        duals[nonbasic] += left[basic] @ entries
        return x[:n], duals[n:]

    def _substituted(self, matrix: Floats, basic: Ints) -> Floats:
        """Rows over the columns, as rows over the nonbasic variables."""
        at, is_column = np.flatnonzero(basic < matrix.shape[1]), self.nonbasic < matrix.shape[1]
        rows = matrix[:, basic[at]] @ self._entries[at]
        rows[:, is_column] += matrix[:, self.nonbasic[is_column]]
        return rows
