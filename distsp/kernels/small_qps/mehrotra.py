"""Mehrotra's predictor and corrector, for min cᵀx + ½xᵀHx with Ax = b and bounds, on several
programs at once.

Each lane has its own steps and stands still once it is solved, so no answer depends on another.
A missing bound is one that is very far away, which spares every loop a case.
"""

from distsp.arrays import Floats
from distsp.kernels.arrays import Floats2, Ints1
from distsp.kernels.declare import inlined, kernel, subroutine
from distsp.kernels.small_qps.factor import (
    REGULARISATION,
    factorise,
    find_gradient,
    solve,
)
from distsp.kernels.small_qps.lanes import (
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
from distsp.kernels.small_qps.start import start
from distsp.kernels.small_qps.tables import IS_COLD, IS_MOVING, STEPS, Plan, Work

UNSOLVED, MOST_STEPS = -1, 80
# Each is somewhat finer than what verification asks.
PRIMAL_RESIDUAL, DUAL_RESIDUAL, DUALITY_GAP = 1e-9, 3e-9, 1e-8
TO_BOUNDARY = 0.999
LEAST_AIM = 0.01  # of the allowed gap; closer to the boundary, the factor loses its digits


@subroutine
def _measure(work: Work, n: int, gap: float) -> tuple[Lanes, Lanes, Lanes]:
    """Stop the lanes that are solved, and set up the predictor's system. Returns the sums of the
    complementary products and of their weights, and the gap that is allowed."""
    products = terms = error = weights = if_positive(0.0, 0.0)
    for j in range(n):
        below, above, stiffness = get(work.below, j), get(work.above, j), get(work.stiffness, j)
        z_lower, z_upper, weight = get(work.z_lower, j), get(work.z_upper, j), get(work.weights, j)
        products += below * z_lower + above * z_upper
        terms += size(get(work.linear, j) * get(work.point, j))
        weights += 2.0 * weight
        residual = size(get(work.gradient, j) - z_lower + z_upper) - stiffness
        error = larger(residual - DUAL_RESIDUAL * (weight + 1.0), error)
        barrier = z_lower / below + z_upper / above + REGULARISATION * weight
        put(work.factor, j, get(work.curvature, j) + stiffness + barrier)
        put(work.guess, j, 0.0 - get(work.gradient, j))
    for i in range(n, len(work.point)):
        error = larger(size(get(work.gradient, i)) - PRIMAL_RESIDUAL, error)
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
        move, z_lower, z_upper = get(work.guess, j), get(work.z_lower, j), get(work.z_upper, j)
        up, down = move / get(work.below, j), move / get(work.above, j)
        least, most = smaller(smaller(up, 0.0 - down), least), larger(larger(up, 0.0 - down), most)
        first += (z_lower - z_upper) * move
        second += (z_lower * up + z_upper * down) * move
    primal, dual = 1.0 / larger(0.0 - least, 1.0), 1.0 / (1.0 + most)
    left = (products + primal * first) * (1.0 - dual) - dual * (first + primal * second)
    return smaller(larger(left / products, 0.0), 1.0)


@subroutine
def _correct(plan: Plan, work: Work, n: int, level: Lanes) -> None:
    """Take the step that aims at this level of the path. `guess` and `gradient` are spent, and
    then hold the moves of the bounds' duals."""
    dz_lower, dz_upper, step = work.guess, work.gradient, work.step
    for j in range(n):
        move, aim = get(work.guess, j), level * get(work.weights, j)
        near, far = 1.0 / get(work.below, j), 1.0 / get(work.above, j)
        z_lower = (aim + get(work.z_lower, j) * move * (1.0 + move * near)) * near
        z_upper = (aim - get(work.z_upper, j) * move * (1.0 - move * far)) * far
        put(step, j, z_lower - z_upper - get(work.gradient, j))
        put(dz_lower, j, z_lower)
        put(dz_upper, j, z_upper)
    for i in range(n, len(step)):
        put(step, i, 0.0 - get(work.gradient, i))
    solve(plan, work.factor, step)
    primal = dual = if_positive(0.0, 0.0)
    for j in range(n):
        z_lower, z_upper = get(work.z_lower, j), get(work.z_upper, j)
        up, down = get(step, j) / get(work.below, j), get(step, j) / get(work.above, j)
        put(dz_lower, j, get(dz_lower, j) - z_lower * (1.0 + up))
        put(dz_upper, j, get(dz_upper, j) - z_upper * (1.0 - down))
        primal = larger(larger(0.0 - up, down), primal)
        dual = smaller(smaller(get(dz_lower, j) / z_lower, get(dz_upper, j) / z_upper), dual)
    primal, dual = 1.0 / larger(primal / TO_BOUNDARY, 1.0), 1.0 / larger(dual / -TO_BOUNDARY, 1.0)
    is_moving = get(work.figures, IS_MOVING)
    for j in range(n):
        move = if_positive(is_moving, primal * get(step, j))
        put(work.point, j, get(work.point, j) + move)
        put(work.below, j, get(work.below, j) + move)
        put(work.above, j, get(work.above, j) - move)
        put(work.z_lower, j, get(work.z_lower, j) + if_positive(is_moving, dual * get(dz_lower, j)))
        put(work.z_upper, j, get(work.z_upper, j) + if_positive(is_moving, dual * get(dz_upper, j)))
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


@kernel
def solve_members(
    plan: Plan,
    work: Work,
    entries: Floats2,
    curvature: Floats2,
    linear: Floats2,
    lower: Floats2,
    upper: Floats2,
    gap: float,
    points: Floats2,
    steps: Ints1,
) -> None:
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
