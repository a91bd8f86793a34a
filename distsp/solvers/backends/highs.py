"""HiGHS, for LPs and MILPs, and for QPs on request."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import highspy
import numpy as np

from distsp import clock, interrupts
from distsp.arrays import Floats, Ints
from distsp.programs.batch import VECTORS, Programs
from distsp.solvers.interface import MilpLimits, Solutions, SolverSettings, Status, Watcher
from distsp.solvers.verify import rows_hold

_MODEL = highspy.HighsModelStatus
ERROR = highspy.HighsStatus.kError
STATUSES = {
    _MODEL.kOptimal: Status.OPTIMAL,
    _MODEL.kInfeasible: Status.INFEASIBLE,
    _MODEL.kUnbounded: Status.UNBOUNDED,
    _MODEL.kInterrupt: Status.STOPPED,
    _MODEL.kTimeLimit: Status.STOPPED,
    _MODEL.kSolutionLimit: Status.STOPPED,  # which is also the node limit's status
}
PLAIN = {
    "dual_feasibility_tolerance": 1e-8,
    "small_matrix_value": 1e-12,
    "qp_regularization_value": 1e-11,
}
CAREFUL = {"presolve": "off", "mip_feasibility_tolerance": 1e-9}
INTERIOR = {"solver": "ipm"}
# On small MILPs, heuristics, strong branching and a large pool of cuts cost more than they save.
HEURISTICS = (
    "mip_heuristic_run_feasibility_jump",
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
)
WHEN_REPEATED = {
    **dict.fromkeys(HEURISTICS, False),
    "mip_heuristic_effort": 0.0,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
}
# Devex pricing. The exact weights of the default would be computed afresh for each new matrix.
WITH_CHANGING_ROWS = {"simplex_dual_edge_weight_strategy": 1}
UNLIMITED = 2**31 - 1
UNTIL_FEASIBLE = {
    **dict.fromkeys(HEURISTICS, True),
    "mip_max_improving_sols": 1,
    "mip_max_nodes": UNLIMITED,
}
_CALLBACK = highspy.cb.HighsCallbackType
LP_CALLBACKS = _CALLBACK.kCallbackSimplexInterrupt, _CALLBACK.kCallbackIpmInterrupt
SOLUTION_CALLBACKS = _CALLBACK.kCallbackMipImprovingSolution, _CALLBACK.kCallbackMipUserSolution
LONG_LP = 20_000  # entries. A smaller LP ends at once, and a call to Python would slow its pivots.
COLUMN_WISE, TRIANGULAR, MINIMIZE = 1, 1, 1


class HighsBackend:
    """One model serves all members. Unless they share warm starts, each LP starts from its
    own last basis and from no other's, so its answer does not depend on which members share the
    rank."""

    def __init__(self, settings: SolverSettings, options: Mapping[str, Any]) -> None:
        self._settings = settings
        self._highs = highspy._core._Highs()
        self._set({"output_flag": False, "threads": settings.threads, "random_seed": settings.seed})
        self._set({**(WHEN_REPEATED if settings.repeated else {}), **options})
        self._set(WITH_CHANGING_ROWS if settings.has_changing_rows else {})
        self._stop_on_request = partial(_stop_on_request, interrupts.own_requests())
        self._highs.setCallback(self._stop_on_request, None)
        self._highs.startCallback(_CALLBACK.kCallbackMipInterrupt)
        self._loaded: Programs | None = None
        self._bases: dict[int, Any] = {}
        self._latest_basis: Any = None
        self._counting = np.zeros(0, np.int32)
        self._last_key = -1  # whose basis the model holds
        self.milp_pivots = 0

    def solve(self, programs: Programs, keys: Ints, limits: MilpLimits) -> Solutions:
        solutions, has_integers = Solutions.unsolved(programs), bool(programs.integer.any())
        gap, abs_gap = limits.gaps(self._settings)
        self._set(
            {
                "mip_rel_gap": gap,
                "mip_abs_gap": abs_gap / programs.cost_unit,
                "mip_max_nodes": limits.nodes or UNLIMITED,
                "qp_iteration_limit": 100 + 10 * (programs.rows + programs.columns),
            }
        )
        for kind in LP_CALLBACKS if len(programs.matrix.rows) >= LONG_LP else ():
            self._highs.startCallback(kind)
        for member, key in enumerate(keys.tolist()):
            if self._settings.seconds_left <= 0:
                break
            began = clock.now()
            self._settings.timers.count_off("subproblems", member, programs.count)
            if not self._load(programs, member):
                solutions.status[member] = Status.FAILED
            elif has_integers:
                self._solve_integer(programs, member, limits, solutions)
            else:
                self._solve_continuous(programs, member, key, solutions)
            solutions.seconds[member] = clock.now() - began
        self._settings.timers.seconds["solver"] += solutions.seconds.sum()
        return solutions

    def _solve_continuous(self, programs: Programs, member: int, key: int, into: Solutions) -> None:
        highs = self._highs
        if (basis := self._bases.get(key)) is None and not self._settings.shares_warm_starts:
            highs.clearSolver()
        elif self._last_key == -1 or (basis and basis is not self._bases.get(self._last_key)):
            self._start_from(basis or self._latest_basis, programs.rows)
        self._last_key = key
        # The active-set QP solver can cycle, and can also stall without counting iterations.
        patience = 1 + (programs.columns / 1000) ** 2 if programs.is_quadratic else np.inf
        status = self._run(patience, so_far=highs.getRunTime())
        has_stalled = status == Status.STOPPED and self._settings.seconds_left > 0
        into.status[member] = Status.FAILED if has_stalled and programs.is_quadratic else status
        self._read(programs, member, into)
        if not programs.is_quadratic and (basis := highs.getBasis()).valid:
            self._bases[key] = self._latest_basis = basis
            if status == Status.OPTIMAL and _has_drifted(programs, member, into.x[member]):
                highs.setBasis(basis)  # which has it factorised afresh
                into.status[member] = self._run(np.inf, so_far=highs.getRunTime())
                self._read(programs, member, into)

    def _read(self, programs: Programs, member: int, into: Solutions) -> None:
        solution = self._highs.getSolution()
        into.x[member] = solution.col_value if solution.value_valid else np.nan
        into.x[member] *= programs.tolerance_scale
        if solution.dual_valid:
            into.duals[member] = solution.row_dual
            into.duals[member] *= programs.cost_unit

    def _start_from(self, basis: Any, rows: int) -> None:
        """Rows that were added since are slack."""
        if basis and self._highs.setBasis(basis) == ERROR:
            statuses = basis.row_status
            basis.row_status = statuses + [highspy.HighsBasisStatus.kBasic] * (rows - len(statuses))
            self._highs.setBasis(basis)

    def _solve_integer(
        self, programs: Programs, member: int, limits: MilpLimits, into: Solutions
    ) -> None:
        highs, self._last_key = self._highs, -1
        highs.clearSolver()
        if (start := limits.start(member)) is not None:
            highs.setSolution(len(start), self._counting[: len(start)], start)
        with self._watched(limits.watcher, programs.cost_unit):
            status = self._run(limits.seconds_after(into.seconds[:member]))
        may_go_on = status == Status.STOPPED and self._settings.seconds_left > 0
        if may_go_on and not limits.is_optional and not highs.getSolution().value_valid:
            before = {name: highs.getOptionValue(name)[1] for name in UNTIL_FEASIBLE}
            self._set(UNTIL_FEASIBLE)
            status = self._run(np.inf)
            self._set(before)
        solution, info = highs.getSolution(), highs.getInfo()
        self.milp_pivots += max(info.simplex_iteration_count, 0)
        if status == Status.STOPPED and solution.value_valid and limits.is_limited:
            status = Status.OPTIMAL
        into.status[member] = status
        into.x[member] = solution.col_value if solution.value_valid else np.nan
        if status in (Status.OPTIMAL, Status.STOPPED) and info.valid and info.mip_node_count >= 0:
            bound = info.mip_dual_bound * programs.cost_unit
            into.bound[member] = bound - _row(programs.constant, member)[0]

    @contextmanager
    def _watched(self, watcher: Watcher | None, unit: float) -> Iterator[None]:
        def call(kind: int, message: str, state: Any, answer: Any, data: None) -> None:
            assert watcher
            if kind == _CALLBACK.kCallbackMipUserSolution:
                if (x := watcher.suggestion()) is not None:
                    answer.setSolution(x)
            elif kind == _CALLBACK.kCallbackMipImprovingSolution:
                value, x = state.objective_function_value, np.array(state.mip_solution)
                watcher.see(-np.inf, value * unit, x)
            else:
                self._stop_on_request(kind, message, state, answer, data)
                if kind == _CALLBACK.kCallbackMipInterrupt:
                    watcher.see(state.mip_dual_bound * unit, state.mip_primal_bound * unit)

        if not watcher:
            yield
            return
        self._highs.setCallback(call, None)
        for kind in (_CALLBACK.kCallbackMipInterrupt, *SOLUTION_CALLBACKS):
            self._highs.startCallback(kind)
        yield
        for kind in SOLUTION_CALLBACKS:
            self._highs.stopCallback(kind)
        self._highs.setCallback(self._stop_on_request, None)

    def _run(self, seconds: float, so_far: float = 0.0) -> Status:
        """The clock of LPs and QPs adds up over all runs of one object. A MILP's starts at zero."""
        highs = self._highs
        seconds = max(min(seconds, self._settings.seconds_left), 0.0)
        highs.setOptionValue("time_limit", so_far + clock.on_the_wall(seconds))
        if highs.run() == ERROR and highs.getModelStatus() == _MODEL.kNotset:
            release_threads()
            highs.run()
        return STATUSES.get(highs.getModelStatus(), Status.FAILED)

    def _set(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _load(self, programs: Programs, member: int) -> bool:
        highs, old = self._highs, self._loaded
        cost, *sides = (_row(getattr(programs, name), member) for name in VECTORS)
        cost = cost / programs.cost_unit
        lower, upper, row_lower, row_upper = (side / programs.tolerance_scale for side in sides)
        if programs.integer.any():  # with fractional bounds, some versions miss the optimum
            lower = np.where(programs.integer, np.ceil(lower), lower)
            upper = np.where(programs.integer, np.floor(upper), upper)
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
            has_grown = (
                old and self._settings.shares_warm_starts and old.columns == n and old.rows < m
            )
            if old and old.matrix.shape != matrix.shape and not has_grown:
                self._bases, self._latest_basis = {}, None
            self._counting, self._last_key = np.arange(max(m, n), dtype=np.int32), -1
            sizes = (n, m, len(matrix.rows), COLUMN_WISE, MINIMIZE, constant)
            entries = (matrix.column_starts, matrix.rows, _row(matrix.values, member))
            vectors = (cost, lower, upper, row_lower, row_upper)
            outcomes = [highs.passModel(*sizes, *vectors, *entries, programs.integer)]
            if programs.is_quadratic:
                own = hessian.rows >= hessian.columns
                starts = np.searchsorted(hessian.columns[own], np.arange(n + 1))
                values = (
                    _row(hessian.values, member)[own]
                    * programs.tolerance_scale
                    / programs.cost_unit
                )
                triangle = (len(values), TRIANGULAR, starts, hessian.rows[own], values)
                outcomes.append(highs.passHessian(n, *triangle))
        if ERROR in outcomes:
            self._loaded = None
        return self._loaded is not None


def release_threads() -> None:
    """A process has one pool of threads, and HiGHS refuses a run that asks for another size."""
    highspy.Highs.resetGlobalScheduler(True)


def _stop_on_request(
    requests: interrupts.Requests, kind: int, message: str, state: Any, answer: Any, data: None
) -> None:
    """Python handles signals only while it runs, which during a solve is here. HiGHS keeps the
    answer for its later solves, so a "no" must be given too."""
    answer.user_interrupt = bool(requests)


def _has_drifted(programs: Programs, member: int, x: Floats) -> bool:
    """Whether errors from the updates of a long LP's factorisation have made x miss a row."""
    if len(programs.matrix.rows) < LONG_LP:
        return False
    own = programs if programs.count == 1 else programs.take(np.array([member]))
    return not rows_hold(own.matrix, x[None], own.row_lower, own.row_upper, own.tolerance_scale)[0]


def _row(block: Floats, member: int) -> Floats:
    return block[member if len(block) > 1 else 0]
