"""The arrays of the compiled branch and bound, and a member's first tableau."""

import math
from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.kernels.arrays import Bools1, Floats1, Floats2, Floats3, Ints1
from distsp.kernels.declare import allocating, subroutine
from distsp.kernels.tableau import STEERING, TRUE

MOST_DEPTH = 250
FIXED_COST, PRIMAL_TOLERANCE, DUAL_TOLERANCE, QUANTITY = range(4)  # places in `Milp.figures`


class Batch(NamedTuple):
    """The MILPs, with a row a member or one for all, and their answers. Variables are the columns
    and then the rows."""

    cost: Floats2
    lower: Floats2
    upper: Floats2
    values: Floats2
    starts: Ints1
    rows: Ints1
    integer: Bools1
    gains: Floats3  # columns × (down, up) × (sum, count): pseudocosts, which all members share
    x: Floats2  # a known solution, and then the best
    objective: Floats1  # less the constant
    bound: Floats1
    allowed: Floats1  # the gap at which a member is settled
    steps: Floats1  # of which a member's optimum is a multiple, or zero
    work: Floats1  # that a member may take, and then what is left of it


class Milp(NamedTuple):
    """One member, without its fixed columns and idle rows."""

    columns: Ints  # their places in the batch
    ends: Floats  # the lower and upper limits of all the batch's variables, which restarts tighten
    cost: Floats
    starts: Ints
    rows: Ints
    values: Floats
    integer: Bools
    reduced: Floats  # of the last proof, by variable
    root: Floats  # the same of the root's, and then its bound
    activities: Floats  # of each row: its least and largest, and their numbers of infinite terms
    figures: Floats  # the fixed columns' cost, the two tolerances, and the unit of quantity


class Stack(NamedTuple):
    """The open nodes, each as a tableau and a basic solution."""

    tableaus: Floats
    basic: Ints
    nonbasic: Ints
    x: Floats
    lower: Floats
    upper: Floats
    origins: Floats  # the parent's bound, the column that it branched on, and how far that moved


@subroutine
def find_activities(
    starts: Ints, rows: Ints, values: Floats, lower: Floats, upper: Floats, into: Floats
) -> None:
    for i in range(len(into)):
        into[i, 0] = into[i, 1] = into[i, 2] = into[i, 3] = 0.0
    for j in range(len(starts) - 1):
        for e in range(starts[j], starts[j + 1]):
            value, own = values[e], into[rows[e]]
            for side in range(2 if value != 0 else 0):
                end = lower[j] if (value > 0) == (side == 0) else upper[j]
                if abs(end) == math.inf:
                    own[2 + side] += 1
                else:
                    own[side] += value * end


@allocating
def reduced_milp(batch: Batch, member: int, ends: Floats, figures: Floats) -> tuple[Milp, Floats]:
    """A member without its fixed columns and idle rows, and the limits of the rows that stay."""
    cost, values = batch.cost[member % len(batch.cost)], batch.values[member % len(batch.values)]
    lower, upper, width = ends[0], ends[1], len(cost)
    count = len(lower) - width
    activities = np.empty((count, 4))
    places = np.empty(count, np.int64)
    limits = np.empty((count, 2))
    find_activities(batch.starts, batch.rows, values, lower, upper, activities)
    m = n = entries = 0
    for i in range(count):
        own, least, most = activities[i], lower[width + i], upper[width + i]
        is_idle = least == -math.inf or (own[2] == 0 and own[0] >= least)
        is_idle &= most == math.inf or (own[3] == 0 and own[1] <= most)
        places[i], limits[m, 0], limits[m, 1] = -1 if is_idle else m, least, most
        m += not is_idle
    columns, starts = np.empty(width, np.int64), np.zeros(width + 1, np.int64)
    rows, kept = np.empty(len(values), np.int64), np.empty(len(values))
    own_cost, integer = np.empty(width), np.empty(width, np.bool_)
    figures[FIXED_COST] = 0.0
    for j in range(width):
        is_fixed = lower[j] == upper[j]
        for e in range(batch.starts[j], batch.starts[j + 1]):
            i = places[batch.rows[e]]
            if i >= 0 and is_fixed:
                limits[i, 0] -= values[e] * lower[j]
                limits[i, 1] -= values[e] * lower[j]
            elif i >= 0 and values[e] != 0:
                rows[entries], kept[entries], entries = i, values[e], entries + 1
        if is_fixed:
            figures[FIXED_COST] += cost[j] * lower[j]
        else:
            columns[n], own_cost[n], integer[n], n = j, cost[j], batch.integer[j], n + 1
            starts[n] = entries
    proofs = np.zeros(n + m), np.zeros(n + 1), activities[:m]
    matrix = starts[: n + 1], rows, kept
    return Milp(columns[:n], ends, own_cost[:n], *matrix, integer, *proofs, figures), limits[:m]


@allocating
def first_stack(milp: Milp, limits: Floats, memory: Floats) -> Stack:
    """The rows are basic, and the steering costs are moved to make that dual feasible."""
    m, n = len(limits), len(milp.cost)
    stack = Stack(
        memory[: MOST_DEPTH * (m + 2) * n].reshape(MOST_DEPTH, m + 2, n),
        np.empty((MOST_DEPTH, m), np.int64),
        np.empty((MOST_DEPTH, n), np.int64),
        np.empty((MOST_DEPTH, n + m)),
        np.empty((MOST_DEPTH, n + m)),
        np.empty((MOST_DEPTH, n + m)),
        np.zeros((MOST_DEPTH, 3)),
    )
    tableau, x = stack.tableaus[0], stack.x[0]
    for i in range(m):
        stack.basic[0, i], x[n + i] = n + i, 0.0
        stack.lower[0, n + i], stack.upper[0, n + i] = limits[i, 0], limits[i, 1]
        for k in range(n):
            tableau[i, k] = 0.0
    for k, j in enumerate(milp.columns):
        least, most, price = milp.ends[0, j], milp.ends[1, j], milp.cost[k]
        stack.nonbasic[0, k], stack.lower[0, k], stack.upper[0, k] = k, least, most
        if most < math.inf and (price < 0 or least == -math.inf):
            x[k], tableau[STEERING, k] = most, -abs(price)
        else:
            x[k], tableau[STEERING, k] = (least, abs(price)) if least > -math.inf else (0.0, 0.0)
        tableau[TRUE, k] = price
        for e in range(milp.starts[k], milp.starts[k + 1]):
            tableau[milp.rows[e], k] = milp.values[e]
            x[n + milp.rows[e]] += milp.values[e] * x[k]
    stack.origins[0, 0] = -math.inf
    return stack
