"""The separable terms of the cost: their values, their minimisers and their proximal steps.

An entry's function is c·x + ½q·x² + w·exp(a·x) + Σ slope·max(x − kink, 0) on a box. `fixed` holds
c, q, the box, w and a. Where `index` is not negative, one of the first four is that row of `table`
instead.
"""

import math

from distsp.arrays import Floats
from distsp.kernels.arrays import Floats1, Floats2, Ints1, Ints2
from distsp.kernels.declare import inlined, kernel

Terms = tuple[Floats2, Ints2, Floats2, Ints1, Floats2]  # fixed, index, table, kinks' starts, kinks


@inlined
def smooth_minimiser(c: float, q: float, w: float, a: float) -> float:
    """Infinite where the function keeps falling."""
    if w == 0:
        return -c / q if q > 0 else (-math.inf if c >= 0 else math.inf)
    side = 1.0 if a > 0 else -1.0
    c, a = side * c, abs(a)
    if q == 0:
        return side * (math.log(-c / (w * a)) / a if c < 0 else -math.inf)
    # The derivative is convex, so Newton's steps from its right never overshoot.
    x = min(-c / q, math.log(-c / (w * a)) / a if -c > w * a else 0.0)
    for _ in range(100):
        growth = w * a * math.exp(a * x)
        step = (q * x + c + growth) / (q + a * growth)
        x -= step
        if step <= 1e-15 * (abs(x) + 1 / a):
            break
    return side * x


@inlined
def minimiser(c: float, q: float, w: float, a: float, kinks: Floats, first: int, end: int) -> float:
    x = smooth_minimiser(c, q, w, a)
    for k in range(first, end):
        if x <= kinks[0, k]:
            break
        c += kinks[1, k]
        x = max(smooth_minimiser(c, q, w, a), kinks[0, k])
    return x


@inlined
def value_at(
    x: float, c: float, q: float, w: float, a: float, kinks: Floats, first: int, end: int
) -> float:
    value = x * (c + q * x / 2) + (w * math.exp(a * x) if w else 0.0)
    for k in range(first, end):
        value += kinks[1, k] * max(x - kinks[0, k], 0.0)
    return value


@inlined
def prox_of_entry(
    terms: Terms, j: int, d: float, begin: int, v: Floats, in_box: bool, z: Floats
) -> None:
    """z minimises entry j's function plus ½ d (z − v)², for the nodes from `begin` on."""
    fixed, index, table, starts, kinks = terms
    c, q, w, a = fixed[0, j], fixed[1, j], fixed[4, j], fixed[5, j]
    lower, upper = fixed[2, j] if in_box else -math.inf, fixed[3, j] if in_box else math.inf
    is_fixed = max(index[0, j], index[1, j], index[2, j], index[3, j]) < 0
    if is_fixed and w == 0 and starts[j] == starts[j + 1]:
        factor, shift = d / (d + q), c / (d + q)
        for i in range(len(v)):
            z[i] = min(max(factor * v[i] - shift, lower), upper)
        return
    for i in range(len(v)):
        c = c if index[0, j] < 0 else table[index[0, j], begin + i]
        q = q if index[1, j] < 0 else table[index[1, j], begin + i]
        lower = lower if index[2, j] < 0 or not in_box else table[index[2, j], begin + i]
        upper = upper if index[3, j] < 0 or not in_box else table[index[3, j], begin + i]
        x = (d * v[i] - c) / (q + d)
        if w or starts[j] < starts[j + 1]:
            x = minimiser(c - d * v[i], q + d, w, a, kinks, starts[j], starts[j + 1])
        z[i] = min(max(x, lower), upper)


@kernel
def prox(terms: Terms, weights: Floats1, point: Floats2, in_box: bool, z: Floats2) -> None:
    for j in range(len(weights)):
        prox_of_entry(terms, j, weights[j], 0, point[j], in_box, z[j])


@kernel
def cost(terms: Terms, chances: Floats1, x: Floats2) -> float:
    fixed, index, table, starts, kinks = terms
    total = 0.0
    for j in range(len(x)):
        c, q, w, a = fixed[0, j], fixed[1, j], fixed[4, j], fixed[5, j]
        for i in range(len(chances)):
            c = c if index[0, j] < 0 else table[index[0, j], i]
            q = q if index[1, j] < 0 else table[index[1, j], i]
            value = x[j, i] * (c + q * x[j, i] / 2)
            if w or starts[j] < starts[j + 1]:
                value = value_at(x[j, i], c, q, w, a, kinks, starts[j], starts[j + 1])
            total += chances[i] * value
    return total
