"""HiGHS, for LPs and MILPs, and for QPs on request."""

from collections.abc import Mapping
from time import perf_counter
from typing import Any

import highspy
import numpy as np

from distsp.arrays import Floats, Ints
from distsp.problem.programs import VECTORS, Programs
from distsp.solvers.interface import Solutions, SolverSettings, Status

_MODEL = highspy.HighsModelStatus
STATUSES = {
    _MODEL.kOptimal: Status.OPTIMAL,
    _MODEL.kInfeasible: Status.INFEASIBLE,
    _MODEL.kUnbounded: Status.UNBOUNDED,
    _MODEL.kTimeLimit: Status.STOPPED,
}
PLAIN = {
    "dual_feasibility_tolerance": 1e-8,
    "small_matrix_value": 1e-12,
    "qp_regularization_value": 1e-11,
}
CAREFUL = {"presolve": "off", "mip_feasibility_tolerance": 1e-9}
INTERIOR = {"solver": "ipm"}
# On small MILPs these cost more than they save.
OFF_WHEN_REPEATED = (
    "mip_heuristic_run_feasibility_jump",
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
    "mip_allow_restart",
    "mip_detect_symmetry",
)
COLUMN_WISE, TRIANGULAR, MINIMIZE = 1, 1, 1


class Library:
    """One model serves all members. Each LP starts from its own last basis and from no other's,
    so its answer does not depend on which members share the rank."""

    def __init__(self, settings: SolverSettings, options: Mapping[str, Any]) -> None:
        self._settings = settings
        self._highs = highspy._core._Highs()
        common = {"output_flag": False, "threads": settings.threads, "mip_rel_gap": settings.gap}
        common |= dict.fromkeys(OFF_WHEN_REPEATED if settings.repeated else (), False)
        for name, value in {**common, **options}.items():
            self._highs.setOptionValue(name, value)
        self._loaded: Programs | None = None
        self._bases: dict[int, Any] = {}
        self._counting = np.zeros(0, np.int32)
        self._last_key = -1  # whose basis the model holds

    def solve(self, programs: Programs, keys: Ints) -> Solutions:
        highs, solutions = self._highs, Solutions.unsolved(programs)
        has_integers = bool(programs.integer.any())
        is_linear = not (has_integers or programs.is_quadratic)
        highs.setOptionValue("mip_abs_gap", self._settings.abs_gap / programs.cost_unit)
        # The active-set QP solver can cycle, and can also stall without counting iterations.
        highs.setOptionValue("qp_iteration_limit", 100 + 10 * (programs.rows + programs.columns))
        patience = 1 + (programs.columns / 1000) ** 2 if programs.is_quadratic else np.inf
        for member, key in enumerate(keys.tolist()):
            seconds_left = self._settings.seconds_left
            if seconds_left <= 0:
                break
            began = perf_counter()
            # HiGHS's clock adds up over all runs of one object.
            highs.setOptionValue("time_limit", highs.getRunTime() + min(seconds_left, patience))
            if self._load(programs, member):
                if key not in self._bases:
                    highs.clearSolver()
                elif self._last_key != key:
                    highs.setBasis(self._bases[key])
                highs.run()
                self._last_key = key
                solutions.status[member] = STATUSES.get(highs.getModelStatus(), Status.FAILED)
                if solutions.status[member] == Status.STOPPED and patience < seconds_left:
                    solutions.status[member] = Status.FAILED
                self._read(programs, solutions, member, has_integers)
                if is_linear and (basis := highs.getBasis()).valid:
                    self._bases[key] = basis
            else:
                solutions.status[member] = Status.FAILED
            self._settings.timers.seconds["solver"] += perf_counter() - began
        return solutions

    def _read(self, programs: Programs, into: Solutions, member: int, has_integers: bool) -> None:
        solution = self._highs.getSolution()
        into.x[member] = solution.col_value if solution.value_valid else np.nan
        into.x[member] *= programs.fineness
        if has_integers:
            if into.status[member] in (Status.OPTIMAL, Status.STOPPED):
                bound = self._highs.getInfo().mip_dual_bound * programs.cost_unit
                into.bound[member] = bound - _row(programs.constant, member)[0]
        elif solution.dual_valid:
            into.duals[member] = solution.row_dual
            into.duals[member] *= programs.cost_unit

    def _load(self, programs: Programs, member: int) -> bool:
        highs, old = self._highs, self._loaded
        cost, *limits = (_row(getattr(programs, name), member) for name in VECTORS)
        cost = cost / programs.cost_unit
        lower, upper, row_lower, row_upper = (limit / programs.fineness for limit in limits)
        # The constant matters to a MILP's relative gap.
        constant = _row(programs.constant, member)[0] / programs.cost_unit
        matrix, hessian = programs.matrix, programs.hessian
        m, n = matrix.shape
        self._loaded = programs
        if (
            old
            and (old.matrix is matrix and matrix.is_shared)
            and (old.hessian is hessian and hessian.is_shared)
        ):

            def is_new(*names: str) -> bool:
                pairs = ((getattr(old, name), getattr(programs, name)) for name in names)
                return any(before is not now or len(now) > 1 for before, now in pairs)

            outcomes = [highs.changeObjectiveOffset(constant)]
            if is_new("cost"):
                outcomes.append(highs.changeColsCost(n, self._counting[:n], cost))
            if is_new("lower", "upper"):
                outcomes.append(highs.changeColsBounds(n, self._counting[:n], lower, upper))
            if m and is_new("row_lower", "row_upper"):
                outcomes.append(highs.changeRowsBounds(m, self._counting[:m], row_lower, row_upper))
        else:
            if old and old.matrix.shape != matrix.shape:
                self._bases.clear()
            self._counting, self._last_key = np.arange(max(m, n), dtype=np.int32), -1
            sizes = (n, m, len(matrix.rows), COLUMN_WISE, MINIMIZE, constant)
            entries = (matrix.column_starts, matrix.rows, _row(matrix.values, member))
            vectors = (cost, lower, upper, row_lower, row_upper)
            outcomes = [highs.passModel(*sizes, *vectors, *entries, programs.integer)]
            if programs.is_quadratic:
                own = hessian.rows >= hessian.columns
                starts = np.searchsorted(hessian.columns[own], np.arange(n + 1))
                values = _row(hessian.values, member)[own] * programs.fineness / programs.cost_unit
                triangle = (len(values), TRIANGULAR, starts, hessian.rows[own], values)
                outcomes.append(highs.passHessian(n, *triangle))
        if highspy.HighsStatus.kError in outcomes:
            self._loaded = None
        return self._loaded is not None


def _row(block: Floats, member: int) -> Floats:
    return block[member if len(block) > 1 else 0]
