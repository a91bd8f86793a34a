"""The first iterate: near the last solution if there is one, and near the central path.

A bundle's costs are weighted by probability, so they span many orders. The path is weighted alike,
which saves a third of the steps.
"""

from distsp.kernels.declare import inlined, subroutine
from distsp.kernels.small_qps.factor import FAR, factorise, find_gradient, solve
from distsp.kernels.small_qps.lanes import (
    Lanes,
    get,
    if_positive,
    is_any,
    larger,
    put,
    size,
    smaller,
)
from distsp.kernels.small_qps.tables import IS_COLD, Plan, Work

# The complementarity for a weight of one, and the room from a bound, in the solver's units.
COLD_LEVEL, COLD_ROOM, WARM_LEVEL, WARM_ROOM = 1.0, 0.5, 0.01, 0.05
LEAST_WEIGHT = 1e-3
OFF_PATH = 10.0  # the most by which a product may exceed its place on the path


@inlined
def _choose(flag: Lanes, one: Lanes, other: Lanes) -> Lanes:
    return if_positive(flag, one) + (other - if_positive(flag, other))


@subroutine
def _weigh(plan: Plan, work: Work, n: int) -> None:
    """A row's dual is about its least cost, and a column weighs as much as its heaviest row."""
    weights = work.weights
    for j in range(n):
        put(weights, j, size(get(work.linear, j)))
    for i in range(n, len(weights)):
        put(weights, i, FAR)
    for k in range(len(plan.firsts)):
        i, j = plan.firsts[k], plan.seconds[k]
        if i >= n:
            price = get(weights, j) / size(get(work.entries, k))
            put(weights, i, smaller(_choose(price, price, get(weights, i)), get(weights, i)))
    for i in range(n, len(weights)):
        put(weights, i, if_positive(FAR - get(weights, i), get(weights, i)))
    for k in range(len(plan.firsts)):
        i, j = plan.firsts[k], plan.seconds[k]
        if i >= n:
            put(weights, j, larger(get(weights, i) * size(get(work.entries, k)), get(weights, j)))
    for j in range(len(weights)):
        weight = _choose(get(weights, j), larger(get(weights, j), LEAST_WEIGHT), 1.0)
        put(weights, j, weight if j < n else 1.0 / weight)


@subroutine
def _meet_rows(plan: Plan, work: Work, n: int) -> Lanes:
    """Move each cold point the least way that meets the rows. Returns how far that is."""
    is_cold, furthest = get(work.figures, IS_COLD), if_positive(0.0, 0.0)
    if not is_any(work.figures, IS_COLD):
        return furthest
    find_gradient(plan, work)
    for j in range(n):
        put(work.factor, j, 1.0 + get(work.stiffness, j) + get(work.curvature, j))
        put(work.step, j, 0.0)
    for i in range(n, len(work.point)):
        put(work.step, i, 0.0 - get(work.gradient, i))
    factorise(plan, work, n)
    solve(plan, work.factor, work.step)
    for j in range(n):
        move = if_positive(is_cold, get(work.step, j))
        put(work.point, j, get(work.point, j) + move)
        furthest = larger(size(move), furthest)
    return furthest


@subroutine
def start(plan: Plan, work: Work, n: int) -> None:
    """`below` and `above` come holding the bounds themselves."""
    _weigh(plan, work, n)
    for j in range(n):
        lower, upper = get(work.below, j), get(work.above, j)
        put(work.point, j, smaller(larger(get(work.point, j), lower), upper))
        put(work.stiffness, j, FAR - if_positive(upper - lower, FAR))
    reach, is_cold = larger(_meet_rows(plan, work, n), 1.0), get(work.figures, IS_COLD)
    level = _choose(is_cold, COLD_LEVEL * reach, WARM_LEVEL)
    room = _choose(is_cold, COLD_ROOM * reach, WARM_ROOM)
    find_gradient(plan, work)
    for j in range(n):
        lower, upper, slope = get(work.below, j), get(work.above, j), get(work.gradient, j)
        product, most = level * get(work.weights, j), smaller(room, (upper - lower) / 2.0)
        rise, fall = larger(slope, 0.0), larger(0.0 - slope, 0.0)
        x = larger(get(work.point, j), lower + smaller(most, product / rise))
        x = smaller(x, upper - smaller(most, product / fall))
        below, above = x - lower + get(work.stiffness, j), upper - x + get(work.stiffness, j)
        put(work.point, j, x)
        put(work.below, j, below)
        put(work.above, j, above)
        put(work.z_lower, j, smaller(larger(rise, product / below), OFF_PATH * product / below))
        put(work.z_upper, j, smaller(larger(fall, product / above), OFF_PATH * product / above))
