"""Pairwise Frank-Wolfe steps over each bundle's hull."""

import math

from distsp.kernels.arrays import Floats1, Floats2, Floats3
from distsp.kernels.declare import kernel


@kernel
def pairwise_steps(
    points: Floats3,
    gram: Floats3,
    costs: Floats2,
    weights: Floats2,
    x: Floats2,
    z: Floats2,
    w: Floats2,
    rho: Floats1,
    slopes: Floats1,
    gradient: Floats1,
    steps: int,
    settled: float,
) -> None:
    """Move weight from the worst used vertex to the best one, with an exact line search. `x` is the
    weights' combination, before and after. Steps end at a `settled` share of the first gain."""
    for b in range(len(costs)):
        vertices, own, point, enough = points[b], weights[b], x[b], 0.0
        for j in range(len(point)):
            gradient[j] = w[b, j] + rho[j] * (point[j] - z[b, j])
        for k in range(len(own)):
            slope = costs[b, k]
            for j in range(len(point) if slope < math.inf else 0):
                slope += vertices[k, j] * gradient[j]
            slopes[k] = slope
        for step in range(steps):
            best, worst, least, most = 0, 0, math.inf, -math.inf
            for k in range(len(own)):
                used = slopes[k] if own[k] > 0 else -math.inf
                best, least = (k, slopes[k]) if slopes[k] < least else (best, least)
                worst, most = (k, used) if used > most else (worst, most)
            gain, one, other = most - least, gram[b, best], gram[b, worst]
            if not gain > enough:
                break
            enough = enough if step else settled * gain
            curvature = one[best] - one[worst] - other[best] + other[worst]
            moved = gain / curvature if gain < curvature * own[worst] else own[worst]
            own[worst] -= moved
            own[best] += moved
            for k in range(len(own)):
                slopes[k] += moved * (one[k] - other[k])
        for j in range(len(point)):
            point[j] = 0.0
        for k in range(len(own)):
            for j in range(len(point) if own[k] > 0 else 0):
                point[j] += own[k] * vertices[k, j]
