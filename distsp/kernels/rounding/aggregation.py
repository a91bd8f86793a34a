"""The sums of rows that are rounded: paths that cancel continuous columns, or given ones."""

import math

import numpy as np

from distsp.arrays import Floats
from distsp.kernels.arrays import Floats1, Ints1
from distsp.kernels.declare import allocating, inlined, kernel, subroutine
from distsp.kernels.rounding.mir import AT_BOUND, Scratch, nearest_bound, round_equation
from distsp.kernels.rounding.tables import Found, Lines, Sum, Variables, add, add_row, clear

LONGEST_PATH = 7  # rows
WIDEST_FACTOR = 1e4  # between the multipliers of a path


@inlined
def _add_equation(rows: Lines, own: Variables, equation: Sum, i: int, factor: float) -> None:
    add_row(equation, rows, i, factor)
    add(equation, own.switches.shape[1] + i, -factor)


@subroutine
def _next_row(
    columns: Lines, equation: Sum, distances: Floats, masses: Floats, count: int
) -> tuple[int, float]:
    """The row and multiplier that cancel the largest continuous term, and bring in the least."""
    largest, chosen, factor = 0.0, -1, 0.0
    for j in equation.members[: equation.members[-1]]:
        term = abs(equation.weights[j]) * distances[j] if equation.weights[j] else 0.0
        if j >= count or term <= largest:
            continue
        least = math.inf
        for e in range(columns.starts[j], columns.starts[j + 1]):
            i, entry = columns.indices[e], columns.values[e]
            ratio = abs(equation.weights[j] / entry)
            is_open = not equation.sizes[count + i] and 1 / WIDEST_FACTOR < ratio < WIDEST_FACTOR
            if is_open and ratio * distances[count + i] < term and ratio * masses[i] < least:
                least, largest = ratio * masses[i], term
                chosen, factor = i, -equation.weights[j] / entry
    return chosen, factor


@kernel
@allocating
def round_paths(
    rows: Lines,
    columns: Lines,
    own: Variables,
    firsts: Ints1,
    noise: Floats1,
    equation: Sum,
    work: Scratch,
    found: Found,
) -> None:
    """A path from each first row, until it gives a cut. The rows' `noise` is a factor on their
    mass, which is the sum of their continuous terms, each measured from its nearest bound."""
    count, distances = own.switches.shape[1], np.zeros(len(own.point))
    for j in range(len(distances)):
        if j >= count or not own.is_integer[j]:
            distance = min(nearest_bound(own, j, 0)[0], nearest_bound(own, j, 1)[0], 1e20)
            distances[j] = distance if distance > AT_BOUND else 0.0
    masses = distances[count:].copy()
    for i in range(len(masses)):
        for e in range(rows.starts[i], rows.starts[i + 1]):
            masses[i] += abs(rows.values[e]) * distances[rows.indices[e]]
        masses[i] *= noise[i]
    for first in firsts:
        clear(equation)
        i, factor = first, 1.0
        for _ in range(LONGEST_PATH):
            _add_equation(rows, own, equation, i, factor)
            is_cut = round_equation(rows, own, equation, 1.0, 0.5, work, found)
            if round_equation(rows, own, equation, -1.0, 0.5, work, found) or is_cut:
                break
            i, factor = _next_row(columns, equation, distances, masses, count)
            if i < 0:
                break


@kernel
def round_sums(
    rows: Lines,
    own: Variables,
    multipliers: Lines,
    shares: Floats1,
    equation: Sum,
    work: Scratch,
    found: Found,
) -> None:
    """Each line of multipliers gives a sum. With a positive weight in it, a variable is counted
    down from its upper bound once it is past the line's share of its range."""
    for k in range(len(shares)):
        clear(equation)
        for e in range(multipliers.starts[k], multipliers.starts[k + 1]):
            _add_equation(rows, own, equation, multipliers.indices[e], multipliers.values[e])
        round_equation(rows, own, equation, 1.0, shares[k], work, found)
