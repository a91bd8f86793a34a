"""Programs with convex quadratic rows, by Clarabel.

Its dual solution names a tangent for each such row. With the rows replaced by those tangents, the
program is a relaxation that has the same optimum, and is verified like any other.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from distsp.arrays import Floats, Ints, rows_of
from distsp.problem.stage import QuadraticRow
from distsp.programs.batch import Programs
from distsp.solvers.interface import Solutions, SolverSettings, Status
from distsp.solvers.verify import verify
from distsp.sparse import SparseStack
from distsp.tolerances import FEASIBILITY

STATUSES = {
    "Solved": Status.OPTIMAL,
    "AlmostSolved": Status.OPTIMAL,
    "InsufficientProgress": Status.OPTIMAL,  # verification decides
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
}
TOLERANCES = (1e-10, 1e-8)  # the second for programs with hardly any interior


@dataclass(frozen=True)
class CurvedRows:
    """Row i's activity gains ½‖Fu‖², where u is some of the fixed columns and the program's."""

    rows: list[int]
    columns: list[Ints]
    factors: list[Floats]

    @classmethod
    def of(
        cls, rows: tuple[QuadraticRow, ...], local: Callable[[Ints], Ints]
    ) -> "CurvedRows | None":
        columns = [local(row.columns) for row in rows]
        return cls([r.row for r in rows], columns, [r.factor for r in rows]) if rows else None


def solve_curved(
    programs: Programs, curved: CurvedRows, fixed: Floats, settings: SolverSettings
) -> tuple[Solutions, Floats]:
    """The solutions, and what the quadratic terms add to the slopes in the fixed columns."""
    solutions, slopes = Solutions.unsolved(programs), np.zeros(fixed.shape)
    for member in range(programs.count):
        if settings.seconds_left <= 0:
            break
        at = np.array([member])
        own = _Member(programs.take(at), curved, fixed[member])
        for tolerance in TOLERANCES:
            found, slopes[member] = own.solve(settings, tolerance)
            if found.status[0] != Status.FAILED:
                break
        solutions.put(at, found)
    settings.timers.counts["solves"] += programs.count
    return solutions, slopes


class _Member:
    def __init__(self, program: Programs, curved: CurvedRows, fixed: Floats) -> None:
        self._program, self._rows, self._fixed = program, curved.rows, fixed
        self._factors = []  # each on the fixed columns, and on the program's
        for columns, factor in zip(curved.columns, curved.factors, strict=True):
            part = scipy.sparse.coo_matrix(factor)
            shape = len(factor), len(fixed) + program.columns
            whole = scipy.sparse.csc_matrix((part.data, (part.row, columns[part.col])), shape)
            self._factors.append((whole[:, : len(fixed)], whole[:, len(fixed) :]))

    def solve(self, settings: SolverSettings, tolerance: float) -> tuple[Solutions, Floats]:
        import clarabel

        program, unit = self._program, self._program.cost_unit
        matrix = scipy.sparse.vstack(
            [program.matrix.member(0), scipy.sparse.identity(program.columns)], "csr"
        )
        lower = np.append(program.row_lower, program.lower)
        upper = np.append(program.row_upper, program.upper)
        is_linear = ~np.isin(np.arange(len(lower)), self._rows)
        equal = np.flatnonzero(is_linear & (lower == upper))
        below, above = (
            np.flatnonzero(is_linear & (lower != upper) & np.isfinite(side))
            for side in (upper, lower)
        )
        blocks = [matrix[equal], matrix[below], -matrix[above]]
        limits = [upper[equal], upper[below], -lower[above]]
        cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(below) + len(above))]
        # With r the row's linear slack, ½‖Fu‖² ≤ r is ‖(r/k − k/2, Fu)‖ ≤ r/k + k/2.
        scales = np.sqrt(np.maximum(np.abs(upper[self._rows]), program.quantity_unit**2))
        for row, k, (on_fixed, on_own) in zip(self._rows, scales, self._factors, strict=True):
            blocks += [matrix[[row, row]] / k, -on_own]
            limits += [upper[row] / k + np.array([k, -k]) / 2, on_fixed @ self._fixed]
            cones.append(clarabel.SecondOrderConeT(2 + on_own.shape[0]))
        options = clarabel.DefaultSettings()
        options.tol_feas = options.tol_gap_abs = options.tol_gap_rel = tolerance
        options.verbose, options.max_threads = False, 1
        objective = (
            scipy.sparse.triu(program.hessian.member(0) / unit, format="csc"),
            program.cost[0] / unit,
        )
        constraints = scipy.sparse.vstack(blocks, "csc"), np.concatenate(limits), cones
        with settings.timers.measure("solver"):
            answer = clarabel.DefaultSolver(*objective, *constraints, options).solve()
        found = Solutions.unsolved(program)
        found.status[0], found.x[0] = STATUSES.get(str(answer.status), Status.FAILED), answer.x
        if found.status[0] != Status.OPTIMAL:
            return found, np.zeros(len(self._fixed))
        ends = np.cumsum([len(limit) for limit in limits])
        z, duals = np.split(unit * np.array(answer.z), ends[:-1]), np.zeros(len(lower))
        for at, sign, values in zip((equal, below, above), (-1, -1, 1), z, strict=False):
            duals[at] += sign * values
        prices = np.maximum([pair.sum() for pair in z[3::2]], 0.0) / scales
        duals[self._rows] = -prices
        found.duals[0] = duals[: program.rows]
        points = [
            -own / price if price else 0 * own for own, price in zip(z[4::2], prices, strict=True)
        ]
        return found, self._verify(found, points)

    def _verify(self, found: Solutions, points: list[Floats]) -> Floats:
        """Prove a bound through ½‖Fu‖² ≥ w·Fu − ½‖w‖², which holds for any w."""
        program, fixed = self._program, self._fixed
        upper, pieces = rows_of(program.row_upper, slice(1)).copy(), [program.matrix.entries]
        for row, w, (on_fixed, on_own) in zip(self._rows, points, self._factors, strict=True):
            upper[0, row] += w @ w / 2 - w @ (on_fixed @ fixed)
            columns = np.arange(program.columns)
            pieces.append((np.full(len(columns), row), columns, (on_own.T @ w)[None, :]))
        matrix = SparseStack.from_entries(program.matrix.shape, *pieces)
        verify(replace(program, matrix=matrix, row_upper=upper), found)
        x, slopes = found.x[0], np.zeros(len(fixed))
        slack: Any = (program.row_upper - program.matrix.times(found.x))[0]
        for row, w, (on_fixed, on_own) in zip(self._rows, points, self._factors, strict=True):
            term = float(np.sum((on_fixed @ fixed + on_own @ x) ** 2) / 2)
            if term - slack[row] > FEASIBILITY * program.tolerance_scale + 1e-9 * term:
                found.status[0], found.objective[0] = Status.FAILED, np.inf
            slopes -= found.duals[0, row] * (on_fixed.T @ w)
        return slopes
