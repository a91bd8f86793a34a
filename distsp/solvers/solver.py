"""The solver that methods use: every answer is verified, and failures go to another route."""

import math
import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from distsp import clock
from distsp.arrays import Floats, Ints
from distsp.programs.batch import Programs
from distsp.programs.derived import elastic, projection
from distsp.solvers.branching import (
    PROVING_NODES,
    TESTING_NODES,
    Found,
    branch_and_bound,
    has_big_m,
)
from distsp.solvers.integer_audit import complete, tolerances, void_refuted_bounds
from distsp.solvers.interface import (
    NO_LIMITS,
    Backend,
    MilpLimits,
    Solutions,
    SolverSettings,
    Status,
)
from distsp.solvers.isolated import Crashed, Isolated, is_large
from distsp.solvers.rays import has_descent_ray
from distsp.solvers.router import Router
from distsp.solvers.routes import GUROBI, SIMPLEX, Route, own_routes, routes_of
from distsp.solvers.verify import rows_hold, verify

INFEASIBILITY = 1e-7  # the least total violation of rows that proves a program infeasible
KERNEL, LIBRARY = "kernel", "library"
NEAR_MISS = 10.0  # feasibility tolerances, for each unit of the largest value in x

# Each solve frees a few megabytes, which glibc would hand back and then fault in again. Once a
# block of this size has been freed, it keeps up to twice as much: M_MMAP_THRESHOLD in mallopt(3).
np.empty(31 * 2**20, np.uint8)


class Solver:
    """Keep one for each batch that is solved repeatedly: it holds the models and the bases."""

    def __init__(self, settings: SolverSettings, diagnose: bool = True) -> None:
        self.settings, self._may_diagnose = settings, diagnose
        self._backends: dict[Route, Backend] = {}
        self._router = Router([KERNEL, LIBRARY])  # of LPs
        self._of_rests: Solver | None = None  # of integer programs, once their integers are fixed
        self._retry_seconds = 0.0  # since the last claim, which count towards its route
        self._crashed: set[str] = set()  # libraries, which are not tried again
        self.seconds_a_member = math.inf  # in the last call

    def solve(
        self,
        programs: Programs,
        expected: Collection[Status] = (),
        keys: Ints | None = None,
        limits: MilpLimits = NO_LIMITS,
    ) -> Solutions:
        """INFEASIBLE and UNBOUNDED are proven by auxiliary LPs, which costs time. A verdict in
        `expected` is returned on the library's word, for callers that a false one cannot harm.

        `keys` are the members' places in the whole batch, where only a part of it is solved.
        """
        keys = np.arange(programs.count) if keys is None else keys
        return self.settle(self.claim(programs, keys, limits), programs, expected, keys, limits)

    def claim(self, programs: Programs, keys: Ints, limits: MilpLimits) -> Solutions:
        """The first half of `solve`: a library's answers, which count for nothing until settled."""
        if not programs.count:  # as on a rank with no share; a backend would learn from nothing
            return Solutions.unsolved(programs)
        routes, began, own_began = self._routes(programs), clock.now(), clock.thread_busy()
        claims = self._attempt(routes[0], programs, keys, limits)
        self.seconds_a_member = (clock.now() - began) / programs.count
        is_timed = self.settings.follows_clock and self.settings.seconds_left > 0
        if SIMPLEX in routes and is_timed and not is_large(programs):
            seconds = clock.thread_busy() - own_began + self._retry_seconds
            self._retry_seconds = 0.0
            rehearse = partial(self._rehearse, programs, keys, claims.status)
            self._router.record(self, programs.count, seconds, rehearse)
        return claims

    def checked(self, programs: Programs, claims: Solutions) -> Solutions:
        """The claims with an objective for each point that is feasible, or is so once its rounded
        integers have been mended. This is for heuristics, which need no proof and no second try."""
        was_claimed = claims.status == Status.OPTIMAL
        verify(programs, claims)
        claims.status[claims.status == Status.INACCURATE] = Status.OPTIMAL
        if programs.integer.any():
            missed = np.flatnonzero(was_claimed & (claims.status == Status.FAILED))
            complete(programs, claims, missed, self._solve_rest)
        return claims

    def _rehearse(self, programs: Programs, keys: Ints, known: Ints, way: str, count: int) -> bool:
        some = programs if count == programs.count else programs.take(np.arange(count))
        route = self._routes(programs, way)[0]
        status = self._attempt(route, some, keys[:count], NO_LIMITS).status
        return bool(((status == Status.OPTIMAL) | (status == known[:count])).all())

    def settle(
        self,
        solutions: Solutions,
        programs: Programs,
        expected: Collection[Status],
        keys: Ints,
        limits: MilpLimits,
    ) -> Solutions:
        """The second half. It costs little more for many members than for one."""
        if self.settings.seconds_left <= 0 and (solutions.status == Status.STOPPED).any():
            # Half a batch is of no use, and checking it would overrun the limit.
            has_claim = programs.count == 1 and (solutions.x.any() or solutions.bound[0] > -np.inf)
            if not has_claim:
                return Solutions.unsolved(programs)
        claims = solutions.status.copy()
        is_proven = (claims == Status.INFEASIBLE) & solutions.is_proven
        self._verify(programs, solutions, limits)
        settled = [Status.OPTIMAL, Status.STOPPED, *expected]
        if solutions.status[~is_proven].any():
            doubtful = np.flatnonzero(~(np.isin(solutions.status, settled) | is_proven))
            began = clock.thread_busy()
            self._try_other_routes(solutions, programs, doubtful, settled, keys, limits)
            self._retry_seconds += clock.thread_busy() - began
        if programs.integer.any():
            self._search_again(programs, solutions, claims, limits)
        return solutions

    def _try_other_routes(
        self,
        solutions: Solutions,
        programs: Programs,
        doubtful: Ints,
        settled: list[Status],
        keys: Ints,
        limits: MilpLimits,
    ) -> None:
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
            self.settings.timers.counts["retries"] += len(members)
            failing, before = programs.take(members), solutions.take(members)
            again = self._attempt(route, failing, keys[members], replace(limits, starts=None))
            self._verify(failing, again, limits, before)
            if programs.integer.any() and route is others[-1]:
                # No LP can prove that integers are the obstacle, so the most careful route decides.
                solutions.status[members[again.status == Status.INFEASIBLE]] = Status.INFEASIBLE
            closer = again.objective - again.bound <= before.objective - before.bound
            usable = np.isin(again.status, settled) | ((again.status == Status.INACCURATE) & closer)
            solutions.put(members[usable], again.take(usable))

    def _routes(self, programs: Programs, way: str = "") -> Sequence[Route]:
        own = own_routes(programs, self.settings)
        libraries = routes_of(self.settings.name, programs)
        is_behind = SIMPLEX in own and (way or self._router.leader) == LIBRARY
        every = [libraries[0], *own, *libraries[1:]] if is_behind else own + libraries
        return [route for route in every if route.library not in self._crashed] or every

    def _attempt(
        self, route: Route, programs: Programs, keys: Ints, limits: MilpLimits
    ) -> Solutions:
        if route.library in self._crashed:
            route = self._routes(programs)[0]
        if route not in self._backends:
            # Gurobi would also need a second seat in a helper.
            watches_clock = route in (SIMPLEX, *GUROBI)
            is_isolated = is_large(programs) and self.settings.isolates and not watches_clock
            backend = Isolated(route.open, self.settings) if is_isolated else None
            self._backends[route] = backend or route.open(self.settings)
        try:
            with self.settings.timers.slowed():
                solutions = self._backends[route].solve(programs, keys, limits)
        except Crashed as crash:
            self._crashed.add(route.library)
            if (following := self._routes(programs)[0]).library in self._crashed:
                raise
            message = f"{route.library} failed: {crash}. Going on with {following.library}"
            warnings.warn(message, RuntimeWarning, stacklevel=1)
            return self._attempt(following, programs, keys, limits)
        self.settings.timers.counts["solves"] += programs.count
        return solutions

    def _verify(
        self,
        programs: Programs,
        solutions: Solutions,
        limits: MilpLimits,
        earlier: Solutions | None = None,
    ) -> None:
        claimed = solutions.status == Status.OPTIMAL
        verify(programs, solutions)
        missed = np.flatnonzero(claimed & (solutions.status == Status.FAILED))
        if programs.integer.any():
            is_feasible = np.isfinite(solutions.objective)
            members = np.flatnonzero((claimed | is_feasible) & ~(solutions.is_proven & is_feasible))
            complete(programs, solutions, members, self._solve_rest)
            self._judge_bounds(programs, solutions, limits, earlier)
        elif len(missed) and self._may_diagnose:
            self._polish(programs, solutions, missed)

    def _solve_rest(self, rest: Programs) -> Solutions:
        """An LP that has no answer refutes nothing, so it needs no diagnosis and no second try."""
        settings = replace(self.settings, name="auto", shares_warm_starts=True)
        self._of_rests = self._of_rests or Solver(settings, diagnose=False)
        return self._of_rests.solve(rest, list(Status), np.zeros(rest.count, int))

    def _judge_bounds(
        self,
        programs: Programs,
        solutions: Solutions,
        limits: MilpLimits,
        earlier: Solutions | None,
    ) -> None:
        """Test the bounds of integer programs against the best solutions that are known."""
        if earlier:
            is_better = earlier.objective < solutions.objective
            solutions.x[is_better] = earlier.x[is_better]
            solutions.objective[is_better] = earlier.objective[is_better]
            solutions.status[is_better & (solutions.status != Status.STOPPED)] = Status.OPTIMAL
        is_doubtful = void_refuted_bounds(programs, solutions)
        if not limits.is_limited:  # a gap that is too wide comes from integers that were not whole
            values: Floats = np.nan_to_num(solutions.objective, posinf=0.0)
            allowed = limits.gaps(self.settings).allowed(values) + tolerances(programs, solutions.x)
            is_doubtful |= values - solutions.bound > allowed
        solutions.status[is_doubtful & (solutions.status == Status.OPTIMAL)] = Status.INACCURATE

    def _search_again(
        self, programs: Programs, solutions: Solutions, claims: Ints, limits: MilpLimits
    ) -> None:
        """The integer programs that no route has settled, those that only a later route has called
        infeasible, and all those with a big-M."""
        suspect = [Status.INACCURATE, Status.FAILED]
        suspect += [Status.OPTIMAL, Status.INFEASIBLE] if has_big_m(programs) else []
        is_disputed = (solutions.status == Status.INFEASIBLE) & (claims != Status.INFEASIBLE)
        allowed = limits.gaps(self.settings).allowed
        for members in np.flatnonzero(np.isin(solutions.status, suspect) | is_disputed)[:, None]:
            program, own = programs.take(members), solutions.take(members)
            solver = Solver(replace(self.settings, name="auto"))
            known = Found(own.x[0], own.objective[0], own.bound[0])
            nodes = TESTING_NODES if own.status[0] == Status.OPTIMAL else PROVING_NODES
            found = branch_and_bound(program, known, allowed, nodes, solver.solve)
            own.x[0], own.objective[0] = found.x, found.objective
            if found.objective < np.inf:
                own.status[0] = Status.OPTIMAL
                void_refuted_bounds(program, own)
                own.bound[0] = max(own.bound[0], found.bound)
                self._judge_bounds(program, own, limits, None)
            elif found.bound == np.inf:
                own.status[0] = Status.INFEASIBLE
            solutions.put(members, own)

    def _polish(self, programs: Programs, solutions: Solutions, members: Ints) -> None:
        """Interior-point answers can stall just short of a row. Project those that do."""
        missing, x = programs.take(members), solutions.x[members]
        looseness = NEAR_MISS * np.maximum(
            np.abs(x).max(axis=1, keepdims=True), programs.tolerance_scale
        )
        members = members[
            rows_hold(missing.matrix, x, missing.row_lower, missing.row_upper, looseness)
        ]
        if len(members):
            missing, moved = programs.take(members), solutions.take(members)
            nearest = solve_auxiliary(
                projection(missing, moved.x), self.settings, [Status.INFEASIBLE]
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
        violation = solve_auxiliary(elastic(programs), self.settings)
        tolerance = INFEASIBILITY * programs.tolerance_scale
        status[crossed | (violation.bound > tolerance)] = Status.INFEASIBLE
        feasible = np.flatnonzero((status == Status.FAILED) & (violation.objective <= tolerance))
        descending = feasible[[has_ray(programs.take(k), self.settings) for k in feasible[:, None]]]
        status[descending] = Status.UNBOUNDED
        if len(descending) and programs.integer.any():  # the ray needs an integer start
            start = Solver(self.settings).solve(programs.take(descending).without_objective())
            status[descending] = np.where(start.status, start.status, Status.UNBOUNDED)
        return status


def has_ray(program: Programs, settings: SolverSettings) -> bool:
    """Whether a batch's one member is unbounded if it is feasible."""
    return has_descent_ray(program, lambda cone: solve_auxiliary(cone, settings))


def solve_auxiliary(
    programs: Programs, settings: SolverSettings, expected: Collection[Status] = ()
) -> Solutions:
    """Solve LPs that examine other programs. Simplex gives them exact vertices and duals."""
    return Solver(replace(settings, name="highs"), diagnose=False).solve(programs, expected)
