"""Weak duality: the one proof of a bound within the kernels. `solvers.verify` has it in NumPy."""

import math

from distsp.arrays import Floats, Ints
from distsp.kernels.declare import inlined
from distsp.tolerances import DUAL_FEASIBILITY, FAR

Box = tuple[Floats, Floats]  # lower and upper limits


@inlined
def row_terms(duals: Floats, limits: Box, reach: float, noise: float) -> tuple[float, float]:
    """The rows' part of the bound, and the size of its terms. Any duals are valid, so one that
    points to a missing limit becomes zero, as does mere `noise` that points to a distant one."""
    value = size = 0.0
    for i in range(len(duals)):
        limit = limits[0][i] if duals[i] > 0 else limits[1][i]
        if abs(limit) == math.inf or (abs(duals[i]) <= noise and abs(limit) > FAR * reach):
            duals[i] = 0.0
        else:
            value, size = value + duals[i] * limit, size + abs(duals[i] * limit)
    return value, size


@inlined
def column_terms(
    matrix: tuple[Ints, Ints, Floats],
    duals: Floats,
    x: Floats,
    bounds: Box,
    reach: float,
    noise: float,
    reduced: Floats,
) -> tuple[float, float, float]:
    """The columns' part of the bound, the size of its terms, and what was charged for noise.

    The matrix is by columns. `reduced` comes with the costs, and leaves with the reduced costs,
    which are zero where they are mere noise on a column that can move.
    """
    starts, rows, values = matrix
    value = size = charged = 0.0
    for j in range(len(reduced)):
        slope, terms, lower, upper = reduced[j], abs(reduced[j]), bounds[0][j], bounds[1][j]
        for e in range(starts[j], starts[j + 1]):
            term = values[e] * duals[rows[e]]
            slope, terms = slope - term, terms + abs(term)
        corner = lower if slope > 0 else upper
        is_noise = abs(slope) <= DUAL_FEASIBILITY * terms + noise and lower < upper
        if is_noise and abs(corner) > FAR * reach:
            corner, charged = x[j] - math.copysign(reach, slope), charged + abs(slope) * reach
        reduced[j] = 0.0 if is_noise else slope
        value, size = value + slope * corner, size + terms * abs(x[j])
    return value, size, charged
