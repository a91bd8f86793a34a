"""Turning an iterate's multipliers into a bound, by weak duality at each node."""

import math

import numpy as np

from distsp.kernels.arrays import Floats1, Floats2, Ints1
from distsp.kernels.declare import allocating, kernel
from distsp.kernels.splitting.terms import Terms, minimiser, value_at
from distsp.tolerances import DUAL_FEASIBILITY, FAR, REACH

EXACT_PASSES = 3  # of projections, after which the duals move by reflections
DISTANT = 4.0  # times a node's largest value: a bound so far away is treated as missing


@kernel
@allocating
def dual_value(
    terms: Terms,
    starts: Ints1,
    rows: Ints1,
    values: Floats2,
    row_weights: Floats1,
    limits: Floats2,
    chances: Floats1,
    z: Floats2,
    prices: Floats2,
    quantity: float,
    price_unit: float,
    has_costs: bool,
    passes: int,
    duals: Floats2,
) -> tuple[float, float, float]:
    """The nodes' part of the Lagrangian, the part of it that distant bounds lose, and its size.

    Each node's duals first move as little as they can to where no reduced cost points towards a
    distant bound. Any duals give a valid bound, so it does no harm if they fail to get there.
    """
    fixed, index, table, kink_starts, kinks = terms
    size, total, loss, magnitude = len(z), 0.0, 0.0, 0.0
    own, a, y = fixed.copy(), values[:, 0].copy(), np.empty(len(duals))
    least, most, pushes, rises = np.empty(size), np.empty(size), np.empty(size), np.zeros(size)
    for j in range(size if has_costs else 0):
        rises[j] = kinks[1, kink_starts[j] : kink_starts[j + 1]].sum()
    for i in range(len(chances)):
        extent = quantity
        for j in range(size):
            for field in range(4):
                own[field, j] = (
                    fixed[field, j] if index[field, j] < 0 else table[index[field, j], i]
                )
            if not has_costs:
                own[0, j] = own[1, j] = own[4, j] = 0.0
            own[0, j] += prices[j, i]
            extent = max(extent, abs(z[j, i]))
        for k in range(len(a) if values.shape[1] > 1 else 0):
            a[k] = values[k, i]
        for j in range(size):
            is_linear, pushes[j] = own[1, j] == 0 and own[4, j] == 0, 0.0
            least[j] = (
                -rises[j] if is_linear and own[3, j] - z[j, i] > DISTANT * extent else -math.inf
            )
            most[j] = 0.0 if is_linear and z[j, i] - own[2, j] > DISTANT * extent else math.inf
        for row in range(len(y)):
            y[row] = duals[row, i]
        for sweep in range(passes):
            has_moved = False
            for j in range(size):
                if least[j] == -math.inf and most[j] == math.inf:
                    continue
                reduced, curvature = own[0, j], 0.0
                for k in range(starts[j], starts[j + 1]):
                    reduced -= a[k] * y[rows[k]]
                    curvature += a[k] * a[k] * row_weights[rows[k]]
                free = reduced - pushes[j] * curvature
                change = min(max(free, least[j]), most[j]) - reduced
                if sweep >= EXACT_PASSES:  # reflections get inside in a finite number of passes
                    change = min(max(reduced, least[j]), most[j]) - reduced
                    change *= 2.0 if least[j] < most[j] else 1.5
                if curvature > 0 and abs(change) > 1e-3 * DUAL_FEASIBILITY * (
                    price_unit + abs(own[0, j])
                ):
                    pushes[j] += change / curvature
                    for k in range(starts[j], starts[j + 1]):
                        y[rows[k]] -= change / curvature * a[k] * row_weights[rows[k]]
                    has_moved = True
            if not has_moved:
                break
            if sweep == passes - 1:  # one failure spoils the bound, so spare the other nodes
                passes = EXACT_PASSES
        value = lost = bulk = 0.0
        for row in range(len(y)):
            duals[row, i] = y[row]
            value += y[row] * limits[row, i]
            bulk += abs(y[row] * limits[row, i])
        for j in range(size):
            reduced, scale = own[0, j], abs(own[0, j]) + price_unit
            for k in range(starts[j], starts[j + 1]):
                reduced -= a[k] * y[rows[k]]
                scale += abs(a[k] * y[rows[k]])
            q, w, rate = own[1, j], own[4, j], own[5, j]
            first, end = kink_starts[j], kink_starts[j + 1] if has_costs else kink_starts[j]
            x = min(max(minimiser(reduced, q, w, rate, kinks, first, end), own[2, j]), own[3, j])
            slope = reduced + rises[j] if x > z[j, i] else reduced
            is_flat = not (w or q) and abs(slope) <= DUAL_FEASIBILITY * scale
            if is_flat and abs(x) > FAR * REACH * extent:
                turn = (kinks[0, end - 1] if x > 0 else kinks[0, first]) if first < end else z[j, i]
                x = turn + math.copysign(REACH * extent, x)
            part = (
                value_at(x, reduced, q, w, rate, kinks, first, end)
                if abs(x) < math.inf
                else -math.inf
            )
            if abs(x - z[j, i]) > DISTANT * extent:
                lost += value_at(z[j, i], reduced, q, w, rate, kinks, first, end) - part
            value += part
            bulk += abs(part)
        if chances[i] > 0:
            total, loss = total + chances[i] * value, loss + chances[i] * lost
            magnitude += chances[i] * bulk
    return total, loss, magnitude
