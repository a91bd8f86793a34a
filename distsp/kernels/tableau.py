"""The simplex method on a full tableau, for master problems, the MILP search and SDDP's stages.

Row i says basic[i] = Σ tableau[i, j]·nonbasic[j], where variables are the columns and then the
rows' activities. Two more rows hold the reduced costs: the true ones, and those that the dual
method steers by.
"""

import math
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.kernels.arrays import Floats1, Floats2, Ints1
from distsp.kernels.declare import inlined, kernel, reassociated, subroutine

TRUE, STEERING = -2, -1  # the rows of reduced costs
LEAST_PIVOT = 1e-9
NONE = -1


class RatioTest(NamedTuple):
    """What the dual ratio test works in, by nonbasic column."""

    above: Floats1  # the room to rise
    below: Floats1  # and to fall
    candidates: Ints1
    ratios: Floats1

    @classmethod
    def empty(cls, columns: int) -> "RatioTest":
        return cls(np.zeros(columns), np.zeros(columns), np.zeros(columns, int), np.zeros(columns))


@reassociated
def dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for j in range(len(one)):
        total += one[j] * other[j]
    return total


@subroutine
def exchange(tableau: Floats, basic: Ints, nonbasic: Ints, r: int, c: int) -> None:
    source, scale = tableau[r], -1 / tableau[r, c]
    source[c] = -1.0
    for j in range(len(source)):
        source[j] *= scale
    for i in range(len(tableau)):
        target, factor = tableau[i], tableau[i, c]
        if i != r and factor != 0:
            target[c] = 0.0
            for j in range(len(source)):
                target[j] += factor * source[j]
    basic[r], nonbasic[c] = nonbasic[c], basic[r]


@subroutine
def move(tableau: Floats, basic: Ints, nonbasic: Ints, x: Floats, c: int, to: float) -> None:
    change, x[nonbasic[c]] = to - x[nonbasic[c]], to
    for i in range(len(basic)):
        x[basic[i]] += tableau[i, c] * change


@inlined
def merit(row: Floats, excess: float) -> float:
    """A violated row's claim to leave the basis, by exact steepest edge."""
    return excess**2 / (1 + dot(row, row))


@inlined
def ratio_test(
    row: Floats, costs: Floats, sign: float, excess: float, optimality: float, test: RatioTest
) -> tuple[int, int, int]:
    """The column that enters for a row that must move by `excess` in the direction of `sign`, or
    NONE. The two numbers after it are a span of the candidates: the columns that reach their other
    bound first, which the caller must move there."""
    above, below, candidates, ratios = test
    count = 0
    for j in range(len(row)):
        rate = sign * row[j]
        candidates[count] = j
        count += (abs(rate) > LEAST_PIVOT) & ((above[j] if rate > 0 else below[j]) > 0)
    total = count
    for k in range(count):
        ratios[k] = max(costs[candidates[k]] / (sign * row[candidates[k]]), 0.0)
    while count:
        first, least = 0, ratios[0]
        for k in range(1, count):
            if ratios[k] < least:
                first, least = k, ratios[k]
        j = candidates[first]
        excess -= abs(row[j]) * (above[j] if sign * row[j] > 0 else below[j])
        if excess <= 0:
            reach = math.inf  # Harris's two passes, for the largest pivot among near ties
            for k in range(count):
                if ratios[k] < reach:
                    reach = min(reach, ratios[k] + optimality / abs(row[candidates[k]]))
            for k in range(count):
                if ratios[k] <= reach and abs(row[candidates[k]]) > abs(row[j]):
                    j = candidates[k]
            return int(j), count, total
        count -= 1
        candidates[first], ratios[first], candidates[count] = candidates[count], ratios[count], j
    return NONE, count, total


@kernel
def dual_pivots(
    tableau: Floats2,
    basic: Ints1,
    nonbasic: Ints1,
    x: Floats1,
    lower: Floats1,
    upper: Floats1,
    feasibility: float,
    optimality: float,
    most: int,
    test: RatioTest,
) -> int:
    """Steepest-edge pivots until x is feasible. Returns their number, or NONE if it cannot be."""
    for count in range(most):
        r, best, limit = NONE, 0.0, 0.0
        for i, k in enumerate(basic):
            excess = max(lower[k] - x[k], x[k] - upper[k])
            claim = merit(tableau[i], excess) if excess > feasibility else 0.0
            if claim > best:
                r, best, limit = i, claim, lower[k] if x[k] < lower[k] else upper[k]
        if r == NONE:
            return count
        row, costs, leaving = tableau[r], tableau[STEERING], basic[r]
        sign = 1.0 if x[leaving] < limit else -1.0
        for j, k in enumerate(nonbasic[: 0 if count else len(nonbasic)]):
            test.above[j], test.below[j] = upper[k] - x[k], x[k] - lower[k]
        excess = abs(limit - x[leaving]) - feasibility / 2
        c, first, end = ratio_test(row, costs, sign, excess, optimality, test)
        for j in test.candidates[first:end]:
            k = nonbasic[j]
            move(tableau, basic, nonbasic, x, j, upper[k] if sign * row[j] > 0 else lower[k])
            test.above[j], test.below[j] = upper[k] - x[k], x[k] - lower[k]
        if c == NONE:
            return NONE
        move(tableau, basic, nonbasic, x, c, x[nonbasic[c]] + (limit - x[leaving]) / row[c])
        x[leaving], costs[c] = limit, costs[c] if costs[c] * sign * row[c] > 0 else 0.0
        test.above[c], test.below[c] = upper[leaving] - limit, limit - lower[leaving]
        exchange(tableau, basic, nonbasic, r, c)
    return most


@kernel
def primal_pivots(
    tableau: Floats2,
    basic: Ints1,
    nonbasic: Ints1,
    x: Floats1,
    lower: Floats1,
    upper: Floats1,
    feasibility: float,
    optimality: float,
    most: int,
) -> int:
    """Pivots until a feasible x is optimal. Returns their number, or NONE if there is a ray."""
    costs = tableau[TRUE]
    for count in range(most):
        c, best = NONE, optimality
        for j, k in enumerate(nonbasic):
            if abs(costs[j]) > best and (x[k] < upper[k] if costs[j] < 0 else x[k] > lower[k]):
                c, best = j, abs(costs[j])
        if c == NONE:
            return count
        entering, sign = nonbasic[c], -math.copysign(1.0, costs[c])
        end = upper[entering] if sign > 0 else lower[entering]
        r, reach, largest, limit = NONE, abs(end - x[entering]), LEAST_PIVOT, 0.0
        for is_choosing in (False, True):  # the two passes of Harris's ratio test
            for i, k in enumerate(basic):
                rate = sign * tableau[i, c]
                bound = upper[k] if rate > 0 else lower[k]
                ratio = (bound - x[k]) / rate
                if abs(rate) > largest and math.isfinite(ratio):
                    if not is_choosing:
                        reach = min(reach, max(ratio, 0.0) + feasibility / abs(rate) / 2)
                    elif ratio <= reach:
                        r, largest, limit = i, abs(rate), bound
        if reach == math.inf:
            return NONE
        if r != NONE:
            end = x[entering] + (limit - x[basic[r]]) / tableau[r, c]
        move(tableau, basic, nonbasic, x, c, end)
        if r != NONE:
            x[basic[r]] = limit
            exchange(tableau, basic, nonbasic, r, c)
    return most
