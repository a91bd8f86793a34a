"""Gurobi, for every kind of program, where it is installed and licensed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distsp import clock
from distsp.arrays import Floats, Ints, rows_of
from distsp.errors import InputError
from distsp.programs.batch import VECTORS, Programs
from distsp.solvers.gurobi_seat import (
    Callback,
    Holder,
    optimize,
    own_seat,
    stop_on_request,
)
from distsp.solvers.interface import MilpLimits, Solutions, SolverSettings, Status, Watcher

# Gurobi's status codes, which are fixed by its documentation.
STATUSES = {2: Status.OPTIMAL, 3: Status.INFEASIBLE, 5: Status.UNBOUNDED}
STATUSES |= dict.fromkeys((8, 9, 10, 11), Status.STOPPED)  # at a limit, or interrupted
UNLIMITED = 2_000_000_000
SIZE_LIMIT_EXCEEDED = 10010
PLAIN = {"OptimalityTol": 1e-9, "FeasibilityTol": 1e-7, "BarConvTol": 1e-10, "NonConvex": 0}
CAREFUL = {"NumericFocus": 3, "Presolve": 0, "IntegralityFocus": 1, "Method": 1}
# The plain barrier drifts along rays that cost nothing, and a huge solution gives a loose bound.
SMALL_QP, LARGE_QP, SMALL_COLUMNS = {"Method": 1}, {"BarHomogeneous": 1}, 1000


class GurobiBackend(Holder):
    """One model serves all members. Row limits are bounds on slack columns wherever a row has two
    different ones, since Gurobi's rows take a single right-hand side."""

    def __init__(self, settings: SolverSettings, options: Mapping[str, Any]) -> None:
        self._settings, self._options = settings, options
        self._loaded: Programs | None = None
        self._senses = np.zeros(0, "U1")
        self._last_key = -1
        own_seat().environment(self)

    def solve(self, programs: Programs, keys: Ints, limits: MilpLimits) -> Solutions:
        import gurobipy

        solutions = Solutions.unsolved(programs)
        for member, key in enumerate(keys.tolist()):
            if self._settings.seconds_left <= 0:
                break
            began = clock.now()
            try:
                self._load(programs, member)
                if key != self._last_key:  # no answer may depend on the rank's other members
                    self.model.reset()
                self._last_key = key
                solutions.status[member] = self._run(programs, member, limits, solutions.seconds)
                self._read(programs, solutions, member)
            except gurobipy.GurobiError as error:
                if error.errno == SIZE_LIMIT_EXCEEDED:
                    raise InputError(
                        f"a program of {programs.columns} columns and {programs.rows} rows is "
                        "too large for this Gurobi licence"
                        + "; use --solver auto"
                        * (not (programs.integer.any() and programs.is_quadratic))
                    ) from None
                solutions.status[member], self._loaded = Status.FAILED, None
            solutions.seconds[member] = clock.now() - began
        self._settings.timers.seconds["solver"] += solutions.seconds.sum()
        return solutions

    def _run(self, programs: Programs, member: int, limits: MilpLimits, spent: Floats) -> Status:
        import gurobipy

        model, parameters = self.model, self.model.Params
        if not programs.integer.any():
            return self._optimize(np.inf)
        gap, abs_gap = limits.gaps(self._settings)
        parameters.MIPGap, parameters.MIPGapAbs = gap, abs_gap / programs.cost_unit
        parameters.NodeLimit, parameters.SolutionLimit = limits.nodes or UNLIMITED, UNLIMITED
        start = limits.start(member)
        self._x.Start = gurobipy.GRB.UNDEFINED if start is None else start
        status = self._optimize(limits.seconds_after(spent), _watching(limits.watcher, programs))
        if status == Status.STOPPED and not model.SolCount:
            parameters.NodeLimit, parameters.SolutionLimit = UNLIMITED, 1
            status = self._optimize(np.inf)
        is_done = status == Status.STOPPED and model.SolCount and limits.is_limited
        return Status.OPTIMAL if is_done else status

    def _optimize(self, seconds: float, callback: Callback | None = None) -> Status:
        seconds = max(min(seconds, self._settings.seconds_left), 0.0)
        self.model.Params.TimeLimit = clock.on_the_wall(seconds)
        optimize(self.model, callback)
        return STATUSES.get(self.model.Status, Status.FAILED)

    def _read(self, programs: Programs, into: Solutions, member: int) -> None:
        model, status = self.model, into.status[member]
        into.x[member] = self._x.X if model.SolCount else np.nan
        if programs.integer.any():
            if status in (Status.OPTIMAL, Status.STOPPED) and abs(model.ObjBound) < 1e99:
                into.bound[member] = (model.ObjBound - model.ObjCon) * programs.cost_unit
        elif status == Status.OPTIMAL and programs.rows:
            into.duals[member] = self._rows.Pi * programs.cost_unit

    def _load(self, programs: Programs, member: int) -> None:
        one = slice(member, member + 1)
        cost, lower, upper, row_lower, row_upper, constant = (
            rows_of(getattr(programs, name), one)[0] for name in (*VECTORS, "constant")
        )
        senses = _senses(row_lower, row_upper)
        old, matrix, hessian = self._loaded, programs.matrix, programs.hessian
        if not (
            old
            and (old.matrix is matrix and matrix.is_shared)
            and (old.hessian is hessian and hessian.is_shared)
            and np.array_equal(senses, self._senses)
        ):
            self._build(programs, member, senses)
        self._loaded = programs
        self._x.Obj, self._x.LB, self._x.UB = cost / programs.cost_unit, lower, upper
        self.model.ObjCon = constant[0] / programs.cost_unit
        ranged = senses == "R"
        if ranged.any():
            self._slacks.LB, self._slacks.UB = row_lower[ranged], row_upper[ranged]
        if programs.rows:
            self._rows.RHS = np.where(ranged, 0.0, np.where(senses == "<", row_upper, row_lower))

    def _build(self, programs: Programs, member: int, senses: Any) -> None:
        import gurobipy
        import scipy.sparse as sp

        settings, ranged = self._settings, senses == "R"
        model = self.model = gurobipy.Model(env=own_seat().environment(self))
        options = {"Threads": settings.threads}
        if programs.is_quadratic and not programs.integer.any():
            options |= SMALL_QP if programs.columns <= SMALL_COLUMNS else LARGE_QP
        for name, value in {**options, **self._options}.items():
            model.setParam(name, value)
        self._x = model.addMVar(programs.columns, vtype=np.where(programs.integer, "I", "C"))
        self._slacks = model.addMVar(int(ranged.sum()))
        slacks = -sp.identity(programs.rows, format="csc")[:, ranged]
        matrix = sp.hstack([programs.matrix.member(member), slacks], format="csr")
        if programs.rows:
            zeros = np.zeros(programs.rows)
            self._rows = model.addMConstr(matrix, None, np.where(ranged, "=", senses), zeros)
        if programs.is_quadratic:
            half = programs.hessian.member(member) / (2 * programs.cost_unit)
            model.setMObjective(half, None, 0.0, self._x, self._x)
        model.update()
        self._senses = senses


def _watching(watcher: Watcher | None, programs: Programs) -> Callback | None:
    def call(model: Any, where: int) -> None:
        from gurobipy import GRB

        assert watcher
        stop_on_request(model, where)
        if where == GRB.Callback.MIP:
            figures = np.array(
                [model.cbGet(it) for it in (GRB.Callback.MIP_OBJBND, GRB.Callback.MIP_OBJBST)]
            )
            figures *= np.where(np.abs(figures) < GRB.INFINITY, programs.cost_unit, np.inf)
            watcher.see(*figures.tolist())
        elif where == GRB.Callback.MIPSOL:
            x = np.array(model.cbGetSolution(model.getVars()[: programs.columns]))
            watcher.see(-np.inf, float(programs.objective_at(x[None])[0]), x)

    return call if watcher else None


def _senses(lower: Floats, upper: Floats) -> Any:
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    cases = [lower == upper, has_lower & ~has_upper, has_upper & ~has_lower]
    return np.select(cases, ["=", ">", "<"], "R")
