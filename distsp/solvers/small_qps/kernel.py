"""Mehrotra's predictor and corrector, for min cᵀx + ½xᵀHx with Ax = b and bounds, on several
programs at once. Importing this compiles it, or loads it.

Each lane has its own steps and stands still once it is solved, so no answer depends on another.
A missing bound is one that is very far away, which spares every loop a case.
"""

from typing import Any

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.parallel.compiling import compiled, digest_of, inlined, subroutine
from distsp.solvers.small_qps.factor import (
    IS_COLD,
    IS_MOVING,
    REGULARISATION,
    STEPS,
    Work,
    factorise,
    find_gradient,
    solve,
)
from distsp.solvers.small_qps.lanes import (
    WIDTH,
    Lanes,
    get,
    if_positive,
    is_any,
    larger,
    put,
    size,
    smaller,
)
from distsp.solvers.small_qps.plan import Plan
from distsp.solvers.small_qps.start import start

UNSOLVED, MOST_STEPS = -1, 80
# Each is somewhat finer than what verification asks.
FEASIBILITY, DUAL_FEASIBILITY, DUALITY_GAP = 1e-9, 3e-9, 1e-8
TO_BOUNDARY = 0.999
LEAST_AIM = 0.01  # of the allowed gap; closer to the boundary, the factor loses its digits


@subroutine
def _measure(work: Work, n: int, gap: float) -> tuple[Lanes, Lanes, Lanes]:
    """Stop the lanes that are solved, and set up the predictor's system. Returns the sums of the
    complementary products and of their weights, and the gap that is allowed."""
    products = terms = error = weights = if_positive(0.0, 0.0)
    for j in range(n):
        below, above, stiffness = get(work.below, j), get(work.above, j), get(work.stiffness, j)
        push, pull, weight = get(work.push, j), get(work.pull, j), get(work.weights, j)
        products += below * push + above * pull
        terms += size(get(work.linear, j) * get(work.point, j))
        weights += 2.0 * weight
        residual = size(get(work.gradient, j) - push + pull) - stiffness
        error = larger(residual - DUAL_FEASIBILITY * (weight + 1.0), error)
        barrier = push / below + pull / above + REGULARISATION * weight
        put(work.factor, j, get(work.curvature, j) + stiffness + barrier)
        put(work.guess, j, 0.0 - get(work.gradient, j))
    for i in range(n, len(work.point)):
        error = larger(size(get(work.gradient, i)) - FEASIBILITY, error)
        put(work.guess, i, 0.0 - get(work.gradient, i))
    allowed = larger(DUALITY_GAP * (terms + 1.0), gap)
    is_moving = if_positive(larger(products - allowed, error), get(work.figures, IS_MOVING))
    put(work.figures, IS_MOVING, is_moving)
    put(work.figures, STEPS, get(work.figures, STEPS) + is_moving)
    return products, weights, allowed


@subroutine
def _left_by_predictor(work: Work, n: int, products: Lanes) -> Lanes:
    """The share of the products that the longest steps along it would leave."""
    least = most = first = second = if_positive(0.0, 0.0)
    for j in range(n):
        move, push, pull = get(work.guess, j), get(work.push, j), get(work.pull, j)
        up, down = move / get(work.below, j), move / get(work.above, j)
        least, most = smaller(smaller(up, 0.0 - down), least), larger(larger(up, 0.0 - down), most)
        first += (push - pull) * move
        second += (push * up + pull * down) * move
    primal, dual = 1.0 / larger(0.0 - least, 1.0), 1.0 / (1.0 + most)
    left = (products + primal * first) * (1.0 - dual) - dual * (first + primal * second)
    return smaller(larger(left / products, 0.0), 1.0)


@subroutine
def _correct(plan: Plan, work: Work, n: int, level: Lanes) -> None:
    """Take the step that aims at this level of the path. `guess` and `gradient` are spent, and
    then hold the moves of the bounds' duals."""
    pushes, pulls, step = work.guess, work.gradient, work.step
    for j in range(n):
        move, aim = get(work.guess, j), level * get(work.weights, j)
        near, far = 1.0 / get(work.below, j), 1.0 / get(work.above, j)
        push = (aim + get(work.push, j) * move * (1.0 + move * near)) * near
        pull = (aim - get(work.pull, j) * move * (1.0 - move * far)) * far
        put(step, j, push - pull - get(work.gradient, j))
        put(pushes, j, push)
        put(pulls, j, pull)
    for i in range(n, len(step)):
        put(step, i, 0.0 - get(work.gradient, i))
    solve(plan, work.factor, step)
    primal = dual = if_positive(0.0, 0.0)
    for j in range(n):
        push, pull = get(work.push, j), get(work.pull, j)
        up, down = get(step, j) / get(work.below, j), get(step, j) / get(work.above, j)
        put(pushes, j, get(pushes, j) - push * (1.0 + up))
        put(pulls, j, get(pulls, j) - pull * (1.0 - down))
        primal = larger(larger(0.0 - up, down), primal)
        dual = smaller(smaller(get(pushes, j) / push, get(pulls, j) / pull), dual)
    primal, dual = 1.0 / larger(primal / TO_BOUNDARY, 1.0), 1.0 / larger(dual / -TO_BOUNDARY, 1.0)
    is_moving = get(work.figures, IS_MOVING)
    for j in range(n):
        move = if_positive(is_moving, primal * get(step, j))
        put(work.point, j, get(work.point, j) + move)
        put(work.below, j, get(work.below, j) + move)
        put(work.above, j, get(work.above, j) - move)
        put(work.push, j, get(work.push, j) + if_positive(is_moving, dual * get(pushes, j)))
        put(work.pull, j, get(work.pull, j) + if_positive(is_moving, dual * get(pulls, j)))
    for i in range(n, len(step)):
        put(work.point, i, get(work.point, i) + if_positive(is_moving, dual * get(step, i)))


@subroutine
def _optimise(plan: Plan, work: Work, n: int, gap: float) -> None:
    start(plan, work, n)
    for _ in range(MOST_STEPS):
        find_gradient(plan, work)
        products, weights, allowed = _measure(work, n, gap)
        if not is_any(work.figures, IS_MOVING):
            return
        factorise(plan, work, n)
        solve(plan, work.factor, work.guess)
        left = _left_by_predictor(work, n, products)
        _correct(
            plan, work, n, larger(left * left * left * products, LEAST_AIM * allowed) / weights
        )


@inlined
def _load(into: Floats, table: Floats, first: int) -> None:
    """Lanes beyond the table's last row repeat it."""
    for lane in range(WIDTH):
        row = min(first + lane, len(table) - 1)
        for j in range(table.shape[1]):
            into[j, lane] = table[row, j]


def _kernel(version: int) -> Any:
    """Numba's cache sees changes in this file alone, so those in the others make the `version`."""

    def solve_members(
        plan: Plan,
        work: Work,
        entries: Floats,
        curvature: Floats,
        linear: Floats,
        lower: Floats,
        upper: Floats,
        gap: float,
        points: Floats,
        steps: Ints,
    ) -> int:
        """A member with some `steps` starts from its row of `points`. Both are then replaced."""
        for first in range(0, len(points), WIDTH):
            _load(work.entries, entries, first)
            _load(work.curvature, curvature, first)
            _load(work.linear, linear, first)
            _load(work.below, lower, first)
            _load(work.above, upper, first)
            _load(work.point, points, first)
            for lane in range(WIDTH):
                work.figures[IS_COLD, lane] = steps[min(first + lane, len(points) - 1)] == 0
                work.figures[IS_MOVING, lane] = work.figures[STEPS, lane] = 1.0
            _optimise(plan, work, lower.shape[1], gap)
            for lane in range(min(WIDTH, len(points) - first)):
                is_solved = work.figures[IS_MOVING, lane] == 0
                steps[first + lane] = int(work.figures[STEPS, lane]) if is_solved else UNSOLVED
                for j in range(points.shape[1]):
                    points[first + lane, j] = work.point[j, lane]
        return version

    return solve_members


def _signature() -> Any:
    from numba import float64, int64, typeof

    table = float64[:, ::1]
    plan = typeof(Plan(*[np.zeros(0, np.uint32)] * len(Plan._fields)))
    work = typeof(Work(*[np.zeros((0, WIDTH))] * len(Work._fields)))
    return int64(plan, work, *[table] * 5, float64, table, int64[::1])


solve_members = compiled(_signature(), allocates=False)(
    _kernel(digest_of(__file__, "factor", "lanes", "plan", "start"))
)
