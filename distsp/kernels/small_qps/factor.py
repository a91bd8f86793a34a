"""The products, the factorisation and the solves of the Newton system."""

from distsp.arrays import Floats
from distsp.kernels.declare import subroutine
from distsp.kernels.small_qps.lanes import get, larger, put, size
from distsp.kernels.small_qps.tables import Plan, Work

FAR = 1e30  # a missing bound's distance, and the stiffness that holds a fixed column
# Of each pivot, relative to its weight. With a smaller product of two, rounding ruins the factor.
REGULARISATION, LEAST_PIVOT = 1e-8, 1e-13


@subroutine
def find_gradient(plan: Plan, work: Work) -> None:
    point, gradient = work.point, work.gradient
    for j in range(len(point)):
        put(gradient, j, get(work.linear, j) + get(work.curvature, j) * get(point, j))
    for k in range(len(plan.firsts)):
        i, j, entry = plan.firsts[k], plan.seconds[k], get(work.entries, k)
        put(gradient, i, get(gradient, i) + entry * get(point, j))
        put(gradient, j, get(gradient, j) + entry * get(point, i))


@subroutine
def factorise(plan: Plan, work: Work, n: int) -> None:
    """The n columns' part of the diagonal is given. It ends as the pivots' reciprocals."""
    factor, done = work.factor, 0
    for i in range(n, len(plan.pivots)):
        put(factor, i, -REGULARISATION * get(work.weights, i))
    for p in range(len(plan.pivots), len(factor)):
        put(factor, p, 0.0)
    for k in range(len(plan.places)):
        put(factor, plan.places[k], get(work.entries, k))
    for k in range(len(plan.pivots)):
        pivot, end = plan.pivots[k], plan.starts[k + 1]
        sign = 1.0 if pivot < n else -1.0  # which only rounding could change
        inverse = sign / larger(size(get(factor, pivot)), LEAST_PIVOT)
        put(factor, pivot, inverse)
        for p in range(plan.starts[k], end):
            ratio = get(factor, p) * inverse
            for q in range(p, end):
                target, done = plan.targets[done], done + 1
                put(factor, target, get(factor, target) - ratio * get(factor, q))
            put(factor, p, ratio)


@subroutine
def solve(plan: Plan, factor: Floats, vector: Floats) -> None:
    for k in range(len(plan.pivots)):
        value = get(vector, plan.pivots[k])
        for p in range(plan.starts[k], plan.starts[k + 1]):
            i = plan.unknowns[p]
            put(vector, i, get(vector, i) - get(factor, p) * value)
    for k in range(len(plan.pivots) - 1, -1, -1):
        value = get(vector, plan.pivots[k]) * get(factor, plan.pivots[k])
        for p in range(plan.starts[k], plan.starts[k + 1]):
            value -= get(factor, p) * get(vector, plan.unknowns[p])
        put(vector, plan.pivots[k], value)
