"""The compiled branch and bound as a solver library. HiGHS or SCIP gets what it leaves open."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from distsp import clock
from distsp.arrays import Bools, Ints, rows_of, side_by_side, writable
from distsp.kernels.search.depth_first import search_members
from distsp.kernels.search.tables import MOST_DEPTH, Batch
from distsp.programs.batch import Programs
from distsp.solvers.integer_audit import PRUNING
from distsp.solvers.interface import MilpLimits, Solutions, SolverSettings, Status
from distsp.solvers.objective_steps import objective_steps
from distsp.solvers.routes import HIGHS, SCIP, Route
from distsp.solvers.wide_integers import suits_scip
from distsp.tolerances import PIVOTING_FEASIBILITY

PLAIN = {"feasibility": PIVOTING_FEASIBILITY, "optimality": 1e-9}
# Work is counted in cells of a tableau, of which a second holds about a billion.
FIRST_WORK, MOST_WORK = 5e8, 2e9
WORK_A_SECOND = 1e9
WORK_OF_LIBRARY, WORK_A_PIVOT = 5e6, 1e5  # a MILP's, and then that of each of its pivots
FIRST_SHARE, NEIGHBOURHOOD_SHARE = 0.1, 0.5  # of a member's work, before its long search
KEPT_SHARES, NEIGHBOURHOODS = (0.4, 0.55, 0.7), 300  # of the nonzero integers, in turn
BRIEF_WORK, CALL_WORK = 2e6, 2e5  # of a neighbourhood: its search, and its Python
DATA = "cost", "values", "lower", "upper"
STEP_ROUNDING = 1e-4  # of a step, by which a bound may lie too high
WORK_A_CALL = 5e8  # at most, after which Python looks at the clock


class SmallMilpsBackend:
    """A member gets about as much work as a library has needed for those left to it, and less for
    as long as the searches keep failing. Members share pseudocosts, so they must be free to share
    warm starts."""

    def __init__(self, settings: SolverSettings, options: Mapping[str, Any]) -> None:
        self._settings, self._options = settings, options
        self._libraries: dict[Route, Any] = {}
        self._gains, self._memory = np.zeros((0, 2, 2)), np.zeros(0)
        self._work_of_library, self._success = FIRST_WORK, 1.0
        self._random = np.random.default_rng(0)

    def solve(self, programs: Programs, keys: Ints, limits: MilpLimits) -> Solutions:
        began, found = clock.now(), Solutions.unsolved(programs)
        work = min(self._work_of_library, MOST_WORK) * max(self._success, 0.1)
        if limits.is_optional:
            work = min(FIRST_WORK, WORK_A_SECOND * limits.seconds + 1)
        batch = self._batch(programs, limits, FIRST_SHARE * work)
        granted = batch.work.copy()
        self._run(programs, batch, step=int(WORK_A_CALL / work) + 1)
        used = granted - batch.work + 1
        found.seconds[:] = (clock.now() - began) * used / used.sum()
        for member in np.flatnonzero(self._is_open(programs, batch, limits)).tolist():
            if self._settings.seconds_left > 0 and (batch.lower <= batch.upper).all():
                began = clock.now()
                self._persist(programs, batch, member, work)
                found.seconds[member] += clock.now() - began
        self._settings.timers.seconds["solver"] += found.seconds.sum()
        is_open, found.x, found.bound = self._is_open(programs, batch, limits), batch.x, batch.bound
        found.is_proven, is_infeasible = ~is_open, found.bound == np.inf
        found.status[~is_open] = Status.OPTIMAL
        found.status[is_infeasible], found.bound[is_infeasible] = Status.INFEASIBLE, -np.inf
        self._success += (1 - 0.9**programs.count) * (1 - is_open.mean() - self._success)
        if limits.is_optional:  # a library would hardly get further in the same time
            found.status[is_open & (batch.objective < np.inf)] = Status.OPTIMAL
            is_open &= batch.objective == np.inf
        if len(left := np.flatnonzero(is_open)) and self._settings.seconds_left > 0:
            library = self._library_for(programs)
            limits, before = replace(limits, starts=batch.x[left]), library.milp_pivots
            finished = library.solve(programs.take(left), keys[left], limits)
            finished.seconds += found.seconds[left]
            found.put(left, finished)
            pivots = (library.milp_pivots - before) / len(left)
            work = WORK_OF_LIBRARY + WORK_A_PIVOT * pivots
            self._work_of_library = max((self._work_of_library + work) / 2, FIRST_WORK)
        return found

    def _library_for(self, programs: Programs) -> Any:
        route = (SCIP if suits_scip(programs) else HIGHS)[0]
        if route not in self._libraries:
            self._libraries[route] = route.open(self._settings)
        return self._libraries[route]

    def _is_open(self, programs: Programs, batch: Batch, limits: MilpLimits) -> Bools:
        """Raise each bound to a whole step, and tell which members still have a gap."""
        steps = np.where(batch.steps, batch.steps, np.nan)
        stepped = np.fmax(batch.bound, np.ceil(batch.bound / steps - STEP_ROUNDING) * steps)
        np.minimum(stepped, batch.objective, out=batch.bound)
        allowed = limits.gaps(self._settings).allowed(batch.objective + programs.constant[:, 0])
        return batch.bound < batch.objective - allowed - PRUNING * programs.cost_unit

    def _persist(self, programs: Programs, batch: Batch, member: int, work: float) -> None:
        """A depth-first search can be stuck below an early mistake. So the long one comes after
        brief ones, each of which keeps some of the best solution's nonzero integers."""
        own, x, left = slice(member, member + 1), batch.x[member], NEIGHBOURHOOD_SHARE * work
        data = {it: np.array(rows_of(getattr(batch, it), own)) for it in DATA}
        answers = {it: getattr(batch, it)[own] for it in ("x", "objective", "allowed", "steps")}
        whole = batch._replace(**data, **answers, bound=np.zeros(1), work=np.full(1, work))  # type: ignore[arg-type]
        for share in np.resize(KEPT_SHARES, NEIGHBOURHOODS).tolist():
            if batch.objective[member] <= batch.bound[member] + batch.allowed[member]:
                return
            if left <= 0 or batch.objective[member] == np.inf:
                break
            kept = np.flatnonzero(batch.integer & (x != 0) & (self._random.random(len(x)) < share))
            lower, upper, brief = whole.lower.copy(), whole.upper.copy(), np.full(1, BRIEF_WORK)
            lower[0, kept] = upper[0, kept] = x[kept]
            self._run(programs, whole._replace(lower=lower, upper=upper, work=brief), step=1)
            left -= BRIEF_WORK - brief[0] + CALL_WORK
        whole.bound[0] = -np.inf
        self._run(programs, whole, step=1)
        batch.bound[member] = max(batch.bound[member], whole.bound[0])

    def _batch(self, programs: Programs, limits: MilpLimits, work: float) -> Batch:
        count, matrix, integer = programs.count, programs.matrix, programs.integer
        if len(self._gains) != programs.columns:
            self._gains = np.zeros((programs.columns, 2, 2))
        lower = side_by_side(
            np.where(integer, np.ceil(programs.lower), programs.lower), programs.row_lower
        )
        upper = side_by_side(
            np.where(integer, np.floor(programs.upper), programs.upper), programs.row_upper
        )
        x = np.full((count, programs.columns), np.nan) if limits.starts is None else limits.starts
        objective = np.nan_to_num((programs.cost * x).sum(axis=1), nan=np.inf)
        allowed = limits.gaps(self._settings).allowed(objective + programs.constant[:, 0]) / 2
        data = (writable(block) for block in (programs.cost, lower, upper, matrix.values))
        pattern = (np.array(part, np.int64) for part in (matrix.column_starts, matrix.rows))
        answers = np.array(x, order="C"), objective, np.full(count, -np.inf)
        # Bounds that cross are left to a library, with no work here.
        works = work * np.broadcast_to((lower <= upper).all(axis=1), count)
        limited = allowed, objective_steps(programs), works
        return Batch._make([*data, *pattern, integer.copy(), self._gains, *answers, *limited])

    def _run(self, programs: Programs, batch: Batch, step: int) -> None:
        if len(self._memory) < (cells := MOST_DEPTH * (programs.rows + 2) * programs.columns):
            self._memory = np.empty(cells)
        feasibility = self._options["feasibility"] * programs.tolerance_scale
        optimality = self._options["optimality"] * programs.cost_unit
        figures = np.array([0.0, feasibility, optimality, programs.quantity_unit])
        for first in range(0, len(batch.x), step):
            if self._settings.seconds_left > 0:
                end = min(first + step, len(batch.x))
                search_members(batch, first, end, figures, self._memory)
