"""The simplex method on a full tableau, for an LP whose rows are dense, as a master's cuts are.

Row i says basic[i] = Σ tableau[i, j]·nonbasic[j], where variables are the columns and then the
rows' activities. Two more rows hold the reduced costs: the true ones, and those that the dual
method steers by. Numba's cache follows only this file, so all compiled code is here.
"""

import math

from numba import njit

from distsp.arrays import Floats, Ints
from distsp.parallel.compiling import compiled, subroutine

TRUE, STEERING = -2, -1  # the rows of reduced costs
LEAST_PIVOT = 1e-9
NONE = -1


@njit(fastmath=True)  # type: ignore[untyped-decorator]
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


@compiled("void(f8[:, ::1], i8[::1], i8[::1], b1[::1])", allocates=False)
def take_basis(tableau: Floats, basic: Ints, nonbasic: Ints, is_wanted: Ints) -> None:
    """From the basis of all rows, exchange towards the wanted one as far as that is stable."""
    for c in range(len(nonbasic)):
        r, largest = NONE, 1000 * LEAST_PIVOT
        for i in range(len(basic) if is_wanted[nonbasic[c]] else 0):
            if not is_wanted[basic[i]] and abs(tableau[i, c]) > largest:
                r, largest = i, abs(tableau[i, c])
        if r != NONE:
            exchange(tableau, basic, nonbasic, r, c)


STATE = "f8[:, ::1], i8[::1], i8[::1], f8[::1], f8[::1], f8[::1], f8, f8, i8"


@compiled(f"i8({STATE}, f8[::1])", allocates=False)
def dual_pivots(
    tableau: Floats,
    basic: Ints,
    nonbasic: Ints,
    x: Floats,
    lower: Floats,
    upper: Floats,
    feasibility: float,
    optimality: float,
    most: int,
    ratios: Floats,
) -> int:
    """Steepest-edge pivots until x is feasible. Returns their number, or NONE if it cannot be."""
    for count in range(most):
        r, best, limit = NONE, 0.0, 0.0
        for i, k in enumerate(basic):
            excess = max(lower[k] - x[k], x[k] - upper[k])
            merit = excess**2 / (1 + dot(tableau[i], tableau[i])) if excess > feasibility else 0.0
            if merit > best:
                r, best, limit = i, merit, lower[k] if x[k] < lower[k] else upper[k]
        if r == NONE:
            return count
        row, costs, leaving = tableau[r], tableau[STEERING], basic[r]
        sign = 1.0 if x[leaving] < limit else -1.0
        for j, k in enumerate(nonbasic):
            rate = sign * row[j]
            helps = abs(rate) > LEAST_PIVOT and (x[k] < upper[k] if rate > 0 else x[k] > lower[k])
            ratios[j] = max(costs[j] / rate, 0.0) if helps else math.inf
        while True:  # a column that reaches its other bound first just moves there
            c, reach = NONE, math.inf
            for j in range(len(row)):
                if ratios[j] < reach:
                    reach = min(reach, ratios[j] + optimality / abs(row[j]))
            for j in range(len(row)):
                if ratios[j] <= reach < math.inf and (c == NONE or abs(row[j]) > abs(row[c])):
                    c = j
            if c == NONE:
                return NONE
            k, step = nonbasic[c], (limit - x[leaving]) / row[c]
            if (abs(step) - (upper[k] - lower[k])) * abs(row[c]) <= feasibility:
                break
            move(tableau, basic, nonbasic, x, c, upper[k] if step > 0 else lower[k])
            ratios[c] = math.inf
        move(tableau, basic, nonbasic, x, c, x[k] + step)
        x[leaving], costs[c] = limit, ratios[c] * sign * row[c]
        exchange(tableau, basic, nonbasic, r, c)
    return most


@compiled(f"i8({STATE})", allocates=False)
def primal_pivots(
    tableau: Floats,
    basic: Ints,
    nonbasic: Ints,
    x: Floats,
    lower: Floats,
    upper: Floats,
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
