"""What the compiled branch and bound proves of a node: its bound, and limits on its columns.

The tableau only steers. Each proof is computed from its duals and the MILP's own matrix, as in
Neumaier and Shcherbina, Safe bounds in linear and mixed-integer linear programming.
"""

import math

import numpy as np

from distsp.arrays import Floats
from distsp.kernels.declare import inlined, subroutine
from distsp.kernels.duality import column_terms, row_terms
from distsp.kernels.search.tables import (
    DUAL_TOLERANCE,
    FIXED_COST,
    PRIMAL_TOLERANCE,
    QUANTITY,
    Milp,
    Stack,
    find_activities,
)
from distsp.kernels.tableau import TRUE
from distsp.tolerances import REACH

WHOLE = 1e-9  # the distance from an integer that is taken as rounding
ROUNDING = 1e-11  # of the terms in a row or in a proof
EASING = 100.0  # feasibility tolerances, by which a row is eased before it limits a column


@subroutine
def dual_bound(milp: Milp, stack: Stack, top: int, row: int, sign: float) -> float:
    """Weak duality with the tableau's row as duals. For the row of costs that is the node's bound.
    For any other, with the sign of its violation, it is positive only if the node is infeasible."""
    n, reduced, weight = len(milp.cost), milp.reduced, 1.0 * (row == TRUE)
    x, lower, upper = stack.x[top], stack.lower[top], stack.upper[top]
    reach = milp.figures[QUANTITY]
    for k in range(n):
        reach = max(reach, REACH * abs(x[k]))
    for k in range(n, len(reduced)):
        reduced[k] = 0.0
    for c, k in enumerate(stack.nonbasic[top]):
        reduced[k] = sign * stack.tableaus[top, row, c]
    if row != TRUE:
        reduced[stack.basic[top, row]] = -sign
    for k in range(n):
        reduced[k] = weight * milp.cost[k]
    duals, noise = reduced[n:], milp.figures[DUAL_TOLERANCE] if weight else ROUNDING
    of_rows, row_size = row_terms(duals, (lower[n:], upper[n:]), reach, noise)
    matrix = milp.starts, milp.rows, milp.values
    of_columns, size, _ = column_terms(matrix, duals, x, (lower, upper), reach, noise, reduced[:n])
    value = of_rows + of_columns
    return value + milp.figures[FIXED_COST] if weight else value - ROUNDING * (row_size + size)


@inlined
def is_infeasible(milp: Milp, stack: Stack, top: int) -> bool:
    for i, k in enumerate(stack.basic[top]):
        below, above = stack.lower[top, k] - stack.x[top, k], stack.x[top, k] - stack.upper[top, k]
        if max(below, above) > milp.figures[PRIMAL_TOLERANCE]:
            sign, room = math.copysign(1.0, above - below), 0.0
            for c, j in enumerate(stack.nonbasic[top]):
                rate = sign * stack.tableaus[top, i, c]
                end = stack.lower[top, j] if rate > 0 else stack.upper[top, j]
                room += rate * (stack.x[top, j] - end) if abs(rate) > WHOLE else 0.0
            if room < max(below, above) and dual_bound(milp, stack, top, i, sign) > 0:
                return True
    return False


@subroutine
def fix_by_reduced_costs(
    milp: Milp, reduced: Floats, room: float, lower: Floats, upper: Floats, is_root: bool
) -> None:
    """Keep each column within the distance at which the cost has risen by `room`. Below the root,
    a continuous one is not worth the rounding errors of a narrow range."""
    for k in range(len(milp.cost)):
        if reduced[k] != 0 and (is_root or milp.integer[k]):
            most = room / abs(reduced[k])
            most = (
                np.floor(most + WHOLE)
                if milp.integer[k]
                else most + EASING * milp.figures[PRIMAL_TOLERANCE]
            )
            if reduced[k] > 0:
                upper[k] = min(upper[k], lower[k] + most)
            else:
                lower[k] = max(lower[k], upper[k] - most)


@subroutine
def propagate(milp: Milp, lower: Floats, upper: Floats) -> int:
    """Limit each integer by what the other columns leave of its rows. Returns the number of
    changes, or −1 if nothing is left."""
    n, changes, easing = len(milp.cost), 0, EASING * milp.figures[PRIMAL_TOLERANCE]
    find_activities(milp.starts, milp.rows, milp.values, lower, upper, milp.activities)
    for k in range(n):
        least, most = lower[k], upper[k]
        for e in range(
            milp.starts[k], milp.starts[k + 1] if milp.integer[k] and least < most else 0
        ):
            value, i = milp.values[e], milp.rows[e]
            for side in range(2):
                own, limit = milp.activities[i], upper[n + i] if side == 0 else lower[n + i]
                is_upper = (value > 0) == (side == 0)
                end = least if is_upper else most
                if own[2 + side] == 0 and abs(limit) < math.inf:
                    room = (limit - own[side]) * (1 - 2 * side)
                    room += easing + 1e3 * ROUNDING * (abs(limit) + abs(own[side]))
                    if room < abs(value) * (most - least):
                        if is_upper:
                            upper[k] = min(upper[k], end + np.floor(room / abs(value)))
                        else:
                            lower[k] = max(lower[k], end - np.floor(room / abs(value)))
        if lower[k] > upper[k]:
            return -1
        changes += upper[k] - lower[k] < most - least
    return changes
