"""The simplex method on a full tableau as a solver library. It leaves all verdicts to others."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.kernels import tableau as kernel
from distsp.kernels.simplex.optimise import PERTURBATION
from distsp.programs.batch import Programs
from distsp.solvers.backends.simplex import LEAST_PIVOTS, PLAIN, WORK_A_CALL
from distsp.solvers.interface import MilpLimits, Solutions, SolverSettings, Status

__all__ = ["PLAIN", "TableauBackend"]


class TableauBackend:
    def __init__(self, settings: SolverSettings, options: Mapping[str, Any]) -> None:
        self._settings, self._options = settings, options
        self._bases: dict[int, Bools] = {}  # which columns and rows are basic, by key
        self._last = np.zeros(0, bool)

    def solve(self, programs: Programs, keys: Ints, limits: MilpLimits) -> Solutions:
        solutions = Solutions.unsolved(programs)
        with self._settings.timers.measure("solver"):
            for member, key in enumerate(keys.tolist()):
                lp, start = programs.take(np.array([member])), self._bases.get(key, self._last)
                is_basic = np.arange(lp.columns + lp.rows) >= lp.columns
                is_basic[: len(start)] = start[: len(is_basic)]
                tableau = _Tableau(lp, is_basic)
                solutions.status[member] = self._optimise(tableau, lp)
                solutions.x[member], solutions.duals[member, tableau.rows] = tableau.solution()
                self._last = self._bases[key] = tableau.is_basic()
        return solutions

    def _optimise(self, tableau: "_Tableau", lp: Programs) -> Status:
        tolerances = (
            self._options["feasibility"] * lp.tolerance_scale,
            self._options["optimality"] * lp.cost_unit,
        )
        most, left = 1 + 4 * WORK_A_CALL // tableau.entries.size, LEAST_PIVOTS + 10 * len(tableau.x)
        state = *tableau.state, *tolerances, most
        for pivots, scratch in (
            (kernel.dual_pivots, [kernel.RatioTest.empty(lp.columns)]),
            (kernel.primal_pivots, []),
        ):
            count = most
            while count == most:
                if self._settings.seconds_left <= 0:
                    return Status.STOPPED
                left -= (count := pivots(*state, *scratch))
                if count == kernel.NONE or left < 0:
                    return Status.FAILED
                self._settings.timers.counts["pivots"] += count
        return Status.OPTIMAL


class _Tableau:
    """One LP at a given basis, with the steering costs moved until that is dual feasible."""

    def __init__(self, lp: Programs, is_basic: Bools) -> None:
        self.rows = np.flatnonzero(np.isfinite(lp.row_lower[0]) | np.isfinite(lp.row_upper[0]))
        self._matrix, self._cost = lp.matrix.dense()[0, self.rows], lp.cost[0]
        self.entries = np.vstack([self._matrix, lp.cost, lp.cost]).copy(order="C")
        n, self._size = lp.columns, len(is_basic)
        self._variables = np.append(np.arange(n), n + self.rows)
        self._basic, self._nonbasic = n + np.arange(len(self.rows)), np.arange(n)
        kernel.take_basis(self.entries, self._basic, self._nonbasic, is_basic[self._variables])
        lower = np.append(lp.lower, lp.row_lower[0, self.rows])
        upper = np.append(lp.upper, lp.row_upper[0, self.rows])
        least, most, costs = lower[self._nonbasic], upper[self._nonbasic], self.entries[kernel.TRUE]
        is_at_upper = np.isfinite(most) & ((costs < 0) | np.isinf(least))
        sides = np.where(is_at_upper, -1.0, np.isfinite(least))
        noise = PERTURBATION * lp.cost_unit * np.random.default_rng(0).uniform(0.5, 1.0, n)
        self.entries[kernel.STEERING] = sides * (np.abs(costs) + noise)
        self.x = np.zeros(len(lower))
        self.x[self._nonbasic] = np.where(is_at_upper, most, np.where(sides > 0, least, 0.0))
        self.x[self._basic] = self.entries[: kernel.TRUE] @ self.x[self._nonbasic]
        self.state = self.entries, self._basic, self._nonbasic, self.x, lower, upper

    def solution(self) -> tuple[Floats, Floats]:
        """The columns and the duals, each refined once against the matrix itself."""
        n, basic, nonbasic = len(self._nonbasic), self._basic, self._nonbasic
        x, duals, entries = self.x.copy(), np.zeros(len(self.x)), self.entries[: kernel.TRUE]
        x[basic] += entries @ np.append(np.zeros(n), x[n:] - self._matrix @ x[:n])[nonbasic]
        duals[nonbasic] = self.entries[kernel.TRUE]
        left = np.append(self._cost - duals[n:] @ self._matrix, np.zeros(len(basic)))
        duals[nonbasic] += left[basic] @ entries
        return x[:n], duals[n:]

    def is_basic(self) -> Bools:
        flags = np.ones(self._size, bool)
        flags[self._variables[self._nonbasic]] = False
        return flags
