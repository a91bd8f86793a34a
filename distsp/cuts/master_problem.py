"""The master problem: the root's program with its cuts.

One rank solves it, so that all ranks go on from the same bits. The first rank finds steered points.
The second finds the lowest point, and does so at the same time where both are likely to be wanted.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from distsp import clock, interrupts
from distsp.arrays import Floats
from distsp.certificate.verdicts import Infeasible
from distsp.cuts.cut_pool import FEASIBILITY, ONLY, CutPool
from distsp.cuts.dense_master import DenseMaster
from distsp.cuts.feasibility import NEGLIGIBLE_VIOLATION
from distsp.cuts.links import Link
from distsp.cuts.node_programs import NodeLayout
from distsp.cuts.stage_solver import StageSolver, Steering, raise_failures
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.programs.batch import Programs
from distsp.programs.derived import Remainder
from distsp.solvers.interface import NO_LIMITS, MilpLimits, SolverSettings, Status
from distsp.solvers.mean_value import mean_value_solve
from distsp.solvers.solver import Solver
from distsp.tolerances import INTEGRALITY

ROUNDING_SECONDS, ROUNDING_SHARE = 0.5, 0.15  # the latter of the run so far
INTEGER_SECONDS, INTEGER_SHARE = 1.0, 0.5  # the same for a solve of the master as a MILP
BRIEF = MilpLimits(nodes=20, is_optional=True)
LOWEST, STEERED, FAR = range(3)  # kinds of solves, each with a basis of its own

Rounding = Callable[[Floats], Floats]


class Point(NamedTuple):
    x: Floats
    state: Floats
    cost: float  # the root's own; +inf if there is no point
    value: float  # with what the cuts make of the rest
    bound: float  # of the problem that was solved


class MasterProblem:
    def __init__(
        self,
        problem: CompiledProblem,
        links: list[Link],
        groups: int,
        comm: Communicator,
        settings: SolverSettings,
    ) -> None:
        self._comm, self._settings = comm, settings
        self.layout = NodeLayout(problem, 0, links[0], links[1], groups)
        self.cuts = CutPool(1, len(links[1].state), groups)
        self.solver = StageSolver(self.layout, ONLY, self.cuts, settings)
        self._dense = [DenseMaster(self.layout, self.cuts, settings) for _ in range(FAR + 1)]
        self.is_integer = self._wants_lowest = False  # the latter since the last steered solve
        self.was_cut_short = False  # its last solve as a MILP, so that no step is long
        self._foreseen: tuple[int, Point] | None = None  # with the version of the cuts

    def require_integers(self) -> None:
        """Make the master a MILP. Every cut then stays, since no dual would show it idle."""
        self.is_integer, self.cuts.patience, self._foreseen = True, math.inf, None

    def lowest(self) -> Point:
        foreseen, self._foreseen, self._wants_lowest = self._foreseen, None, True
        point = foreseen[1] if foreseen and foreseen[0] == self.cuts.version else self._solve(None)
        if point.cost == math.inf:
            raise Infeasible("no first stage meets its own constraints and suits all scenarios")
        return point

    def first_guess(self, fallback: Point) -> Point:
        """The best decision for the mean data, if there is one."""
        solve, state = mean_value_solve(self.layout.problem, self._comm, self._settings), None
        solve.is_over(waits=True)
        if (found := solve.answer) and found.status[0] == Status.OPTIMAL:
            state = found.x[0, self.layout.outgoing]
        state = self._comm.broadcast(state)
        guess = fallback if state is None else self.within(state, 0.0)
        return guess if guess.cost < math.inf else fallback

    def point_at(self, x: Floats) -> Point:
        state, padded = x[self.layout.outgoing], np.append(x, np.zeros(self.layout.groups))
        cost = float(self.solver.programs.objective_at(padded[None])[0])
        return Point(x, state, cost, cost + self.cuts.heights(ONLY, state[None]).sum(), -math.inf)

    def within(self, centre: Floats, radius: Floats | float) -> Point:
        """The lowest point whose state lies in a box."""
        at = self.layout.outgoing

        def boxed(programs: Programs) -> Programs:
            lower, upper = programs.lower.copy(), programs.upper.copy()
            lower[0, at] = np.maximum(lower[0, at], centre - radius)
            upper[0, at] = np.minimum(upper[0, at], centre + radius)
            return replace(programs, lower=lower, upper=upper)

        return self._solve(boxed)

    def rounded(self, down: Rounding | None, up: Rounding | None, x: Floats) -> Point:
        """A good point, if a brief search finds one, with integers within these roundings of x.
        NaN leaves a column free."""
        x = np.append(np.where(self.layout.stage.integer, x, np.nan), [np.nan] * self.layout.groups)
        x = np.where(np.abs(x - x.round()) <= INTEGRALITY, x.round(), x)
        found = np.full(len(x), np.nan)
        if self._comm.is_first:
            program = self.layout.with_integers(self.solver.remainder(ONLY).at_zero)
            lower = np.fmax(program.lower, down(x)) if down else program.lower
            upper = np.fmin(program.upper, up(x)) if up else program.upper
            is_fixed = program.integer & (lower == upper)[0]
            rest = Remainder(replace(program, lower=lower, upper=upper), is_fixed)
            paid = program.objective_at(np.where(is_fixed, lower, 0.0))[:, None]
            free = replace(rest.at(lower[:, is_fixed]), constant=paid)
            seconds = max(ROUNDING_SECONDS, ROUNDING_SHARE * self._comm.timers.elapsed)
            limits = replace(BRIEF, seconds=seconds) if self._settings.has_timed_steps else BRIEF
            solver, end = Solver(self._settings), clock.now() + limits.seconds
            # A library heeds its own limit late, and by the wall even where the clock is simulated.
            with interrupts.cancelled_when(lambda: clock.now() > end):
                claims = solver.claim(free, ONLY, limits)
            own = solver.settle(claims, free, list(Status), ONLY, limits)
            if own.objective[0] < math.inf:
                found[is_fixed], found[~is_fixed] = lower[0, is_fixed], own.x[0]
        found = self._comm.broadcast(found)[: self.layout.stage.columns]
        self._comm.require_time()
        point = self.point_at(np.nan_to_num(found))
        return point._replace(cost=math.inf, value=math.inf) if np.isnan(found).any() else point

    def is_cut_off(self, point: Point) -> bool:
        """Whether a feasibility cut rules the point out."""
        values = self.cuts.values(point.state[None])[0]
        return bool((values[self.cuts.groups[0] == FEASIBILITY] > NEGLIGIBLE_VIOLATION).any())

    def near(self, centre: Floats, weight: float) -> Point:
        """The lowest point with ½ weight ‖state − centre‖² added, which its figures leave out."""
        at = self.layout.outgoing

        def drawn(programs: Programs) -> Programs:
            curved = programs.with_diagonal(np.full(len(at), weight), at)
            return curved.with_added_cost(-weight * centre[None, :], at)

        point = self._solve(drawn)
        pull = weight * float(point.state @ (point.state / 2 - centre))
        return point._replace(cost=point.cost - pull, value=point.value - pull, bound=-math.inf)

    def slopes_at(self, state: Floats) -> tuple[Floats, Floats]:
        """The slopes in the state of the root's own cost, and of what the cuts make of the rest."""
        own = self.solver.programs.cost[0, self.layout.outgoing]
        return own, self._highest_cuts(state)[:, 1:].sum(axis=0)

    def slope_at(self, state: Floats) -> float:
        """The steepest slope of the cost at a state, by the cuts; never less than a usual cost."""
        return float(np.abs(np.add(*self.slopes_at(state))).max(initial=self.layout.unit))

    def tempered(self, point: Point, sums: Floats) -> Floats:
        """Cuts that at most double a point's value, as mixtures of these and the pool's best.
        Where a point pays heavy penalties, its own are so steep that they stall later solves."""
        rise, known = point.cost + sums[:, 0].sum() - point.value, self._highest_cuts(point.state)
        if not (len(known) and np.isfinite(rise) and rise > abs(point.value) > 0):
            return sums
        return known + (sums - known) * (abs(point.value) / rise)

    def add_cuts(self, state: Floats, sums: Floats) -> bool:
        """Add each group's cut, a value and slopes at the state. Tells whether any is new."""
        return bool(self.cuts.add_optimality_cuts(ONLY, state[None], sums[None])[0])

    def _highest_cuts(self, state: Floats) -> Floats:
        """Each group's, as a value and slopes at the state."""
        values = self.cuts.values(state[None])[0]
        heights = np.where(self.cuts.membership(ONLY)[0], values[:, None], -np.inf)
        best = heights.argmax(axis=0) if heights.size else ONLY[:0]
        return np.column_stack([values[best], self.cuts.slopes[0, best]])

    def _solve(self, steer: Steering | None) -> Point:
        layout, comm, cuts, columns = self.layout, self._comm, self.cuts, self.layout.stage.columns
        foresees = bool(steer) and self._wants_lowest and comm.size > 1 and not self.is_integer
        self._wants_lowest &= not steer
        is_second, found = comm.rank == min(1, comm.size - 1), None
        if is_timed := self.is_integer and self._settings.has_timed_steps:
            seconds = max(INTEGER_SECONDS, INTEGER_SHARE * comm.timers.elapsed)
            self.solver.limits = MilpLimits(seconds=seconds)
        end = clock.now() + self.solver.limits.seconds
        if comm.is_first if steer else is_second:
            found = self._by_tableau(steer) or self._by_libraries(steer)
            has_gap = found.value - found.bound > self._settings.allowed_gap(found.value)
            if is_timed and has_gap and clock.now() < end:  # only a solve with no limit mends that
                self.solver.limits, end = NO_LIMITS, math.inf
                found = self._by_libraries(steer)
        elif foresees and is_second:
            found = self._by_tableau(None)
        packed = np.zeros((1 + foresees, columns + 4 + cuts.used_at.size))
        if found:
            packed[int(foresees and is_second)] = np.r_[found.x, found[2:], 1.0, cuts.used_at[0]]
        self.was_cut_short = is_timed and comm.any(clock.now() >= end)
        raise_failures(comm, self.solver)
        x, figures, used_at = np.split(comm.reduce(packed), [columns, columns + 4], axis=1)
        cuts.used_at[0] = used_at.max(axis=0)
        rows = zip(x, figures.tolist(), strict=True)
        points = [Point(it, it[layout.outgoing], *own[:3]) for it, own in rows]
        if foresees and figures[1, -1]:
            self._foreseen = cuts.version, points[1]
        return points[0]

    def _steered(self, steer: Steering | None, programs: Programs) -> Programs:
        programs = self.layout.with_integers(programs) if self.is_integer else programs
        return steer(programs) if steer else programs

    def _by_tableau(self, steer: Steering | None) -> Point | None:
        own, stage = self._steered(steer, self.solver.programs), self.layout.stage
        if own.is_quadratic or own.integer.any() or stage.quadratic_rows:
            return None
        dense = self._dense[STEERED if steer else LOWEST]
        found = dense.solve(own, wants_proof=not steer) if self._settings.leaves_lps_open else None
        if dense.has_ray:
            found = self._dense[FAR].solve(self.solver.confined(own), wants_proof=False)
        if not found:
            return None
        (x, estimates), value = np.split(found.x[0], [stage.columns]), found.objective[0]
        cost = value - self.layout.unit * estimates.sum()
        return Point(x, x[self.layout.outgoing], cost, value, found.bound[0])

    def _by_libraries(self, steer: Steering | None) -> Point:
        keys = ONLY + (STEERED if steer else LOWEST)
        found = self.solver.solve(ONLY, np.zeros((1, 0)), keys, partial(self._steered, steer))
        x, cost = found.x[0], found.cost[0]
        return Point(x, x[self.layout.outgoing], cost, cost + found.future[0], found.bound[0])
