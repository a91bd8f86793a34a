"""The solver that methods use: every answer is verified, and failures go to another route."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from distsp.arrays import Ints
from distsp.problem.derived import elastic, projection, recession
from distsp.problem.programs import Programs
from distsp.solvers.interface import FULL_EFFORT, Backend, Effort, Solutions, SolverSettings, Status
from distsp.solvers.isolated import Isolated, is_large
from distsp.solvers.routes import Route, routes
from distsp.solvers.verify import rows_hold, verify

INFEASIBILITY = 1e-7  # the least total violation of rows that proves a program infeasible
NEAR_MISS = 10.0  # feasibility tolerances, for each unit of the largest value in x
DESCENT = 1e-6  # the least gain along a unit ray, in cost units, that proves it unbounded

# Each solve frees a few megabytes, which glibc would hand back and then fault in again. Once a
# block of this size has been freed, it keeps up to twice as much: M_MMAP_THRESHOLD in mallopt(3).
np.empty(31 * 2**20, np.uint8)


class Solver:
    """Keep one for each batch that is solved repeatedly: it holds the models and the bases."""

    def __init__(self, settings: SolverSettings, diagnose: bool = True) -> None:
        self._settings, self._may_diagnose = settings, diagnose
        self._backends: dict[Route, Backend] = {}

    def solve(
        self,
        programs: Programs,
        expected: Collection[Status] = (),
        keys: Ints | None = None,
        effort: Effort = FULL_EFFORT,
    ) -> Solutions:
        """INFEASIBLE and UNBOUNDED are proven by auxiliary LPs, which costs time. A verdict in
        `expected` is returned on the library's word, for callers that a false one cannot harm.

        `keys` are the members' places in the whole batch, where only a part of it is solved.
        """
        keys = np.arange(programs.count) if keys is None else keys
        return self.settle(self.claim(programs, keys, effort), programs, expected, keys, effort)

    def claim(self, programs: Programs, keys: Ints, effort: Effort) -> Solutions:
        """The first half of `solve`: a library's answers, which count for nothing until settled."""
        return self._attempt(self._routes(programs)[0], programs, keys, effort)

    def settle(
        self,
        solutions: Solutions,
        programs: Programs,
        expected: Collection[Status],
        keys: Ints,
        effort: Effort,
    ) -> Solutions:
        """The second half, in place. It costs little more for many members than for one."""
        self._verify(programs, solutions)
        settled = [Status.OPTIMAL, Status.STOPPED, *expected]
        if not solutions.status.any():
            return solutions
        doubtful = np.flatnonzero(~np.isin(solutions.status, settled))
        solutions.status[doubtful[np.isinf(solutions.objective[doubtful])]] = Status.FAILED
        unproven = np.isinf(solutions.objective - solutions.bound)
        if self._may_diagnose and len(members := doubtful[unproven[doubtful]]):
            verdicts = self._diagnose(programs.take(members))
            proven = verdicts != Status.FAILED
            solutions.status[members[proven]] = verdicts[proven]
        _, *others = self._routes(programs)
        for route in others:
            members = doubtful[solutions.status[doubtful] >= Status.INACCURATE]
            if not len(members):
                break
            self._settings.timers.counts["retries"] += len(members)
            failing = programs.take(members)
            again = self._attempt(route, failing, keys[members], replace(effort, starts=None))
            self._verify(failing, again)
            if programs.integer.any() and route is others[-1]:
                # No LP can prove that integers are the obstacle, so the most careful route decides.
                solutions.status[members[again.status == Status.INFEASIBLE]] = Status.INFEASIBLE
            closer = (
                again.objective - again.bound <= (solutions.objective - solutions.bound)[members]
            )
            usable = np.isin(again.status, settled) | ((again.status == Status.INACCURATE) & closer)
            solutions.put(members[usable], again.take(usable))
        return solutions

    def _routes(self, programs: Programs) -> Sequence[Route]:
        return routes(self._settings.name, bool(programs.integer.any()), programs.is_quadratic)

    def _attempt(self, route: Route, programs: Programs, keys: Ints, effort: Effort) -> Solutions:
        if route not in self._backends:
            backend = Isolated(route.open, self._settings) if is_large(programs) else None
            self._backends[route] = backend or route.open(self._settings)
        with self._settings.timers.slowed():
            solutions = self._backends[route].solve(programs, keys, effort)
        self._settings.timers.counts["solves"] += programs.count
        return solutions

    def _verify(self, programs: Programs, solutions: Solutions) -> None:
        claimed = solutions.status == Status.OPTIMAL
        verify(programs, solutions)
        missed = np.flatnonzero(claimed & (solutions.status == Status.FAILED))
        if len(missed) and self._may_diagnose and not programs.integer.any():
            self._polish(programs, solutions, missed)

    def _polish(self, programs: Programs, solutions: Solutions, members: Ints) -> None:
        """Interior-point answers can stall just short of a row. Project those that do."""
        missing, x = programs.take(members), solutions.x[members]
        looseness = NEAR_MISS * np.maximum(np.abs(x).max(axis=1, keepdims=True), programs.fineness)
        members = members[
            rows_hold(missing.matrix, x, missing.row_lower, missing.row_upper, looseness)
        ]
        if len(members):
            missing, moved = programs.take(members), solutions.take(members)
            nearest = solve_auxiliary(
                projection(missing, moved.x), self._settings, [Status.INFEASIBLE]
            )
            solved = np.isfinite(nearest.objective)
            moved.x[solved], moved.status[:] = nearest.x[solved, : programs.columns], Status.OPTIMAL
            verify(missing, moved)
            solutions.put(members, moved)

    def _diagnose(self, programs: Programs) -> Ints:
        """INFEASIBLE or UNBOUNDED where that can be proven, and FAILED elsewhere."""
        status = np.full(programs.count, Status.FAILED)
        crossed = (programs.lower > programs.upper).any(axis=1) | (
            (programs.row_lower == np.inf) | (programs.row_upper == -np.inf)
        ).any(axis=1)
        crossed |= ((programs.lower == np.inf) | (programs.upper == -np.inf)).any(axis=1)
        violation = solve_auxiliary(elastic(programs), self._settings)
        tolerance = INFEASIBILITY * programs.fineness
        status[crossed | (violation.bound > tolerance)] = Status.INFEASIBLE
        feasible = np.flatnonzero((status == Status.FAILED) & (violation.objective <= tolerance))
        if len(feasible):
            gain = -solve_auxiliary(recession(programs.take(feasible)), self._settings).objective
            descending = feasible[gain > DESCENT * programs.cost_unit]
            status[descending] = Status.UNBOUNDED
            if len(descending) and programs.integer.any():  # the ray needs an integer start
                start = Solver(self._settings).solve(programs.take(descending).without_objective())
                status[descending] = np.where(start.status, start.status, Status.UNBOUNDED)
        return status


def solve_auxiliary(
    programs: Programs, settings: SolverSettings, expected: Collection[Status] = ()
) -> Solutions:
    """For the LPs that examine other programs. Simplex gives them exact vertices and duals."""
    return Solver(replace(settings, name="highs"), diagnose=False).solve(programs, expected)
