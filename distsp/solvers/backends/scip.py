"""SCIP, for integer programs with a linear or a convex quadratic cost."""

import ctypes
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term

from distsp import clock, interrupts
from distsp.arrays import Bools, Floats, Ints, offsets
from distsp.programs.batch import Programs
from distsp.solvers.interface import MilpLimits, Solutions, SolverSettings, Status, Watcher
from distsp.solvers.wide_integers import wide_integers

STATUSES = {
    **dict.fromkeys(("optimal", "gaplimit"), Status.OPTIMAL),
    **dict.fromkeys(("timelimit", "totalnodelimit", "sollimit", "userinterrupt"), Status.STOPPED),
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
}
EVENTS = pyscipopt.SCIP_EVENTTYPE
INFINITY, UNLIMITED = 1e20, -1
# SCIP's tolerance on a row is relative to its limit, and that of `verify` is mostly absolute.
PLAIN = {"numerics/feastol": 1e-7, "misc/catchctrlc": False}
# At so fine a tolerance, the rounding in a cut can lose the optimum.
NO_CUTS = {"separating/maxrounds": 0, "separating/maxroundsroot": 0}
CAREFUL = {"numerics/feastol": 1e-9, "presolving/maxrounds": 0, **NO_CUTS}
NO_ROUNDING_CUTS = {"separating/gomory/freq": -1, "separating/cmir/freq": -1}
WHEN_REPEATED = {"presolving/maxrestarts": 0, "misc/usesymmetry": 0}

# SCIP prints its errors even from a silent model. They are raised too, and another route follows.
ctypes.CDLL(pyscipopt.scip.__file__).SCIPmessageSetErrorPrinting(None, None)


class ScipBackend:
    def __init__(self, settings: SolverSettings, options: Mapping[str, Any]) -> None:
        self._settings, self._model = settings, new_model()
        self._model.setParam("randomization/randomseedshift", settings.seed)
        if settings.repeated:
            self._model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
            self._model.setSeparating(pyscipopt.SCIP_PARAMSETTING.FAST)
        self._model.setParams({**(WHEN_REPEATED if settings.repeated else {}), **options})
        self.milp_pivots = 0

    def solve(self, programs: Programs, keys: Ints, limits: MilpLimits) -> Solutions:
        solutions, (gap, abs_gap) = Solutions.unsolved(programs), limits.gaps(self._settings)
        gaps = {"limits/gap": gap, "limits/absgap": abs_gap / programs.cost_unit}
        for member in range(programs.count):
            if self._settings.seconds_left <= 0:
                break
            began = clock.now()
            self._settings.timers.count_off("subproblems", member, programs.count)
            self._model.setParams({**gaps, "limits/totalnodes": limits.nodes or UNLIMITED})
            try:
                self._solve(programs.take(np.array([member])), member, limits, solutions)
            except Exception as error:
                if not is_failure(error):
                    raise
                solutions.status[member] = Status.FAILED
            self._model.freeProb()
            solutions.seconds[member] = clock.now() - began
        self._settings.timers.seconds["solver"] += solutions.seconds.sum()
        return solutions

    def _solve(self, program: Programs, member: int, limits: MilpLimits, into: Solutions) -> None:
        if limits.watcher:  # its plug-ins cannot be taken out again
            self._model, options = new_model(), self._model.getParams()
            self._model.setParams(options)
        model = self._model
        columns = load(model, program)
        mind_wide_integers(model, columns, wide_integers(program))
        if (start := limits.start(member)) is not None:
            blank = model.createPartialSol() if program.is_quadratic else model.createSol()
            model.addSol(_filled(model, blank, columns, start))
        if limits.watcher:
            _Watched(model, columns, program, limits.watcher)
        status = self._run(limits.seconds_after(into.seconds[:member]), UNLIMITED)
        may_go_on = status == Status.STOPPED and self._settings.seconds_left > 0
        if may_go_on and not (limits.is_optional or model.getNSols()):
            model.setParam("limits/totalnodes", UNLIMITED)
            status = self._run(np.inf, solutions=1)
        has_searched = model.getStage() >= pyscipopt.SCIP_STAGE.SOLVING
        self.milp_pivots += model.getNLPIterations() if has_searched else 0
        if status == Status.STOPPED and model.getNSols() and limits.is_limited:
            status = Status.OPTIMAL
        into.status[member], into.x[member] = status, np.nan
        if model.getNSols() and status in (Status.OPTIMAL, Status.STOPPED):
            into.x[member] = values(model, columns, model.getBestSol())
        if status in (Status.OPTIMAL, Status.STOPPED) and abs(model.getDualbound()) < INFINITY:
            into.bound[member] = model.getDualbound() * program.cost_unit - program.constant[0, 0]

    def _run(self, seconds: float, solutions: int) -> Status:
        """A search that has been stopped goes on, and so does its clock."""
        model, seconds = self._model, max(min(seconds, self._settings.seconds_left), 0.0)
        limit = min(model.getSolvingTime() + clock.on_the_wall(seconds), INFINITY)
        model.setParams({"limits/time": limit, "limits/solutions": solutions})
        model.optimize()
        return STATUSES.get(model.getStatus(), Status.FAILED)


class _StopOnRequest(pyscipopt.Eventhdlr):  # type: ignore[misc]
    """Python handles signals only while it runs, which during a solve is here."""

    def eventinit(self) -> None:
        for event in (EVENTS.LPSOLVED, EVENTS.NODEFOCUSED, EVENTS.PRESOLVEROUND):
            self.model.catchEvent(event, self)

    def eventexec(self, event: Any) -> None:
        if interrupts.is_requested():
            self.model.interruptSolve()


class _Watched(pyscipopt.Eventhdlr):  # type: ignore[misc]
    def __init__(self, model: Any, columns: list[Any], program: Programs, watcher: Watcher) -> None:
        self._columns, self._unit, self._watcher = columns, program.cost_unit, watcher
        self._takes_solutions = not program.is_quadratic  # which has a column of SCIP's own
        model.includeEventhdlr(self, "watcher", "")

    def eventinit(self) -> None:
        for event in (EVENTS.DUALBOUNDIMPROVED, EVENTS.NODEFOCUSED, EVENTS.BESTSOLFOUND):
            self.model.catchEvent(event, self)

    def eventexec(self, event: Any) -> None:
        model = self.model
        if interrupts.is_requested():  # a root's rounds of cuts have no other event
            model.interruptSolve()
        elif event.getType() == EVENTS.BESTSOLFOUND:
            best = model.getBestSol()
            x = values(model, self._columns, best)
            self._watcher.see(-np.inf, model.getSolObjVal(best) * self._unit, x)
        elif model.getStage() == pyscipopt.SCIP_STAGE.SOLVING and not model.inProbing():
            bound, objective = finite(model.getDualbound()), finite(model.getPrimalbound())
            if bound < objective and _is_tree_whole(model):
                self._watcher.see(bound * self._unit, objective * self._unit)
            is_between = self._takes_solutions and event.getType() == EVENTS.NODEFOCUSED
            if is_between and (given := self._watcher.suggestion()) is not None:
                solution = _filled(model, model.createOrigSol(), self._columns, given)
                model.trySol(solution, printreason=False)


def _is_tree_whole(model: Any) -> bool:
    """To stop or restart, SCIP cuts off the node in hand and only later puts it back. Meanwhile its
    bound is that of the other nodes, which can be beyond the optimum."""
    node = model.getCurrentNode()
    return node is not None and node.getLowerbound() < INFINITY and model.getStatus() == "unknown"


def _filled(model: Any, solution: Any, columns: list[Any], x: Floats) -> Any:
    for column, value in zip(columns, x.tolist(), strict=True):
        model.setSolVal(solution, column, value)
    return solution


def finite(value: float) -> float:
    return value if abs(value) < INFINITY else math.copysign(math.inf, value)


def new_model() -> Any:
    model = pyscipopt.Model()
    model.hideOutput()
    model.includeEventhdlr(_StopOnRequest(), "signals", "")
    return model


def is_failure(error: Exception) -> bool:
    """PySCIPOpt raises SCIP's error codes as plain exceptions."""
    return type(error) is Exception and str(error).startswith("SCIP")


def load(model: Any, program: Programs) -> list[Any]:
    """Give the model a batch's one member, with costs in its unit. Returns the variables."""
    model.freeProb()
    model.createProbBasic()
    lower, upper = (side[0].clip(-INFINITY, INFINITY) for side in (program.lower, program.upper))
    kinds, costs = np.where(program.integer, "I", "C"), program.cost[0] / program.cost_unit
    data = zip(kinds.tolist(), lower.tolist(), upper.tolist(), costs.tolist(), strict=True)
    columns = [model.addVar("", *column) for column in data]
    terms, matrix = [Term(column) for column in columns], program.matrix
    by_row = np.argsort(matrix.rows, stable=True)
    starts = offsets(np.bincount(matrix.rows, minlength=program.rows)).tolist()
    at, entries = matrix.columns[by_row].tolist(), matrix.values[0, by_row].tolist()
    limits = (side[0].clip(-INFINITY, INFINITY) for side in (program.row_lower, program.row_upper))
    for first, end, least, most in zip(starts, starts[1:], *limits, strict=False):
        row = Expr({terms[j]: v for j, v in zip(at[first:end], entries[first:end], strict=True)})
        model.addCons(ExprCons(row, least, most))
    if program.is_quadratic:  # SCIP's objective is linear, so a column stands for the products
        i, j, products = program.hessian.entries
        square = {Term(model.addVar(obj=1.0)): -1.0}
        for one, other, value in zip(i, j, products[0] / program.cost_unit / 2, strict=True):
            term = Term(columns[one], columns[other])
            square[term] = square.get(term, 0.0) + value
        model.addCons(ExprCons(Expr(square), None, 0.0))
    model.addObjoffset(program.constant[0, 0] / program.cost_unit)  # for the relative gap
    return columns


def mind_wide_integers(model: Any, columns: list[Any], is_wide: Bools) -> None:
    """With wide integers, a Gomory or mixed-integer rounding cut can lose the optimum. And a split
    on one gains next to nothing, so SCIP splits on the other integers first."""
    if wide := np.flatnonzero(is_wide).tolist():
        model.setParams(NO_ROUNDING_CUTS)
    for j in wide:
        model.chgVarBranchPriority(columns[j], -1)


def values(model: Any, columns: list[Any], solution: Any) -> Floats:
    """The columns' values in a solution or, for None, in the current LP."""
    return np.array([model.getSolVal(solution, column) for column in columns])
