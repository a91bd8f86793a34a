"""Turning an iterate into a policy, by projecting each node onto its rows and its box."""

import math

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.kernels.arrays import Floats1, Floats2, Ints1, Ints2
from distsp.kernels.declare import allocating, inlined, kernel

NEWTON_STEPS = 60
HELD = 0.01  # the share that an entry just outside its box has in the Newton system


@inlined
def solve_in_envelope(firsts: Ints, matrix: Floats, vector: Floats) -> None:
    """Solve by Cholesky's method, in place, where row i of the lower triangle starts at
    firsts[i]."""
    for i in range(len(firsts)):
        row, diagonal = matrix[i], matrix[i, i]
        for j in range(firsts[i], i + 1):
            total, other = row[j], matrix[j]
            for k in range(max(firsts[i], firsts[j]), j):
                total -= row[k] * other[k]
            row[j] = total / other[j] if j < i else math.sqrt(max(total, 1e-13 * diagonal, 1e-300))
        for k in range(firsts[i], i):
            vector[i] -= row[k] * vector[k]
        vector[i] /= row[i]
    for i in range(len(firsts) - 1, -1, -1):
        vector[i] /= matrix[i, i]
        for k in range(firsts[i], i):
            vector[k] -= matrix[i, k] * vector[i]


@inlined
def step_length(
    t: Floats,
    lower: Floats,
    upper: Floats,
    pulls: Floats,
    weights: Floats,
    gain: float,
    slope: float,
) -> float:
    """Where the dual's slope, gain − pulls · clip(t + step · pulls / weights), has nearly
    vanished."""
    short, long, step = 0.0, math.inf, 1.0
    for _ in range(40):
        rest, curvature = gain, 0.0
        for j in range(len(t)):
            moved = t[j] + step * pulls[j] / weights[j]
            inside = min(max(moved, lower[j]), upper[j])
            rest -= pulls[j] * (inside - min(max(t[j], lower[j]), upper[j]))
            curvature += pulls[j] * pulls[j] / weights[j] * (inside == moved)
        if abs(rest) <= slope:
            break
        short, long = (step, long) if rest > 0 else (short, step)
        step += rest / curvature
        if not short < step < min(long, 1e3 * short + 1):
            step = (short + long) / 2 if long < math.inf else 4 * short
    return step


@kernel
@allocating
def project_nodes(
    fixed: Floats2,
    index: Ints2,
    table: Floats2,
    starts: Ints1,
    rows: Ints1,
    values: Floats2,
    firsts: Ints1,
    weights: Floats1,
    limits: Floats2,
    tolerance: float,
    begin: int,
    end: int,
    x: Floats2,
) -> bool:
    """Project some nodes' x onto their boxes and rows, by Newton's method on the multipliers.

    `firsts` is the envelope of the rows' normal matrix. False as soon as one node fails.
    """
    size, count = len(weights), len(limits)
    t, pulls, lower, upper = np.empty(size), np.empty(size), fixed[2].copy(), fixed[3].copy()
    a, normal = values[:, 0].copy(), np.empty((count, count))
    lacks, direction = np.empty(count), np.empty(count)
    for i in range(begin, end):
        for j in range(size):
            t[j] = x[j, i]
            lower[j] = lower[j] if index[2, j] < 0 else table[index[2, j], i]
            upper[j] = upper[j] if index[3, j] < 0 else table[index[3, j], i]
        for k in range(len(a) if values.shape[1] > 1 else 0):
            a[k] = values[k, i]
        for attempt in range(NEWTON_STEPS + 1):
            for row in range(count):
                lacks[row] = limits[row, i]
            for j in range(size):
                x[j, i] = min(max(t[j], lower[j]), upper[j])
                for k in range(starts[j], starts[j + 1]):
                    lacks[rows[k]] -= a[k] * x[j, i]
            worst = 0.0
            for row in range(count):
                if not abs(lacks[row]) <= tolerance + 1e-13 * abs(limits[row, i]):
                    worst = max(abs(lacks[row]), worst)
                direction[row] = lacks[row]
                for column in range(firsts[row], row + 1):
                    normal[row, column] = 0.0
            if worst == 0:
                break
            if attempt == NEWTON_STEPS or not worst < math.inf:
                return False
            for j in range(size):
                # An entry outside its box counts a little, or rows that it could help would stall.
                share = 1.0 if t[j] == x[j, i] else HELD * worst / (worst + abs(t[j] - x[j, i]))
                share *= (1.0 if lower[j] < upper[j] else 1e-9) / weights[j]
                for k in range(starts[j], starts[j + 1]):
                    for other in range(starts[j], starts[j + 1]):
                        if rows[other] <= rows[k]:
                            normal[rows[k], rows[other]] += share * a[k] * a[other]
            solve_in_envelope(firsts, normal, direction)
            gain = 0.0
            for row in range(count):
                gain += lacks[row] * direction[row]
            for j in range(size):
                pulls[j] = 0.0
                for k in range(starts[j], starts[j + 1]):
                    pulls[j] += a[k] * direction[rows[k]]
            step = step_length(t, lower, upper, pulls, weights, gain, 1e-3 * gain)
            for j in range(size):
                t[j] += step * pulls[j] / weights[j]
    return True
