"""The mixed-integer rounding of one equation, after Marchand and Wolsey, Aggregation and mixed
integer rounding to solve MIPs.

The equation is a sum of rows less their activities. It holds whatever the multipliers are, so the
search that chooses them cannot make a wrong cut.
"""

import math
from typing import NamedTuple

import numpy as np

from distsp.kernels.arrays import Floats2, Ints1
from distsp.kernels.declare import inlined, subroutine
from distsp.kernels.rounding.tables import Found, Lines, Sum, Variables, add, add_row, clear

AT_BOUND = 1e-7
EASING = 1e-10  # of a limit's terms, for their rounding errors
# Of the rounded limit. Nearer to a whole number, a cut would magnify the rows' tolerance.
LEAST_FRACTION, LARGEST_RATIO = 0.01, 1e6
LEAST_VIOLATION = 1e-3  # in multiples of the divisor
NEGLIGIBLE, SMALLEST = 1e-6, 1e-9  # of the largest entry: what goes if it can, and what must
MOST_DIVISORS, HALVINGS = 8, 3
# The rows of `Scratch.terms`. A term is a weight times the distance of a variable from a bound.
WEIGHT, DISTANCE, DIRECTION, IS_VARIABLE_BOUND = range(4)


class Scratch(NamedTuple):
    integers: Sum
    cut: Sum
    terms: Floats2  # by variable
    kept: Ints1  # the continuous variables that stay in the cut

    @classmethod
    def empty(cls, variables: int) -> "Scratch":
        sums = Sum.empty(variables), Sum.empty(variables)
        return cls(*sums, np.zeros((4, variables)), np.zeros(variables, np.int64))


class Relaxed(NamedTuple):
    """The equation as Σ weight·distance ≤ limit, but for its integer terms."""

    limit: float
    size: float  # of the limit's terms
    kept: int  # continuous terms, whose weights are negative
    activity: float  # theirs
    squares: float  # of their weights


@inlined
def nearest_bound(own: Variables, j: int, side: int) -> tuple[float, bool]:
    """A continuous variable's distance from its lower or upper bound, and whether that is the
    variable one."""
    distance = own.upper[j] - own.point[j] if side else own.point[j] - own.lower[j]
    if j < own.switches.shape[1] and own.switches[side, j] >= 0:
        bound = own.constants[side, j] + own.slopes[side, j] * own.point[own.switches[side, j]]
        other = bound - own.point[j] if side else own.point[j] - bound
        if other <= distance + AT_BOUND:
            return max(other, 0.0), True
    return max(distance, 0.0), False


@inlined
def _is_from_above(below: float, above: float, weight: float, share: float) -> bool:
    """Whether a variable is counted down from its upper bound. With a positive weight, that is so
    from this share of its range."""
    share = share if weight > 0 else 1 - share
    return below * (1 - share) > above * share


@subroutine
def _relax(own: Variables, equation: Sum, sign: float, share: float, work: Scratch) -> Relaxed:
    """Measure each variable from a bound. The limit is infinite if one has none."""
    terms, limit, size, count, activity, squares = work.terms, 0.0, 0.0, 0, 0.0, 0.0
    clear(work.integers)
    for j in equation.members[: equation.members[-1]]:
        weight = sign * equation.weights[j]
        if own.is_integer[j] or not weight:
            add(work.integers, j, weight)
            continue
        below, has_floor = nearest_bound(own, j, 0)
        above, has_ceiling = nearest_bound(own, j, 1)
        if min(below, above) == math.inf:
            return Relaxed(math.inf, 0.0, 0, 0.0, 0.0)
        side = int(_is_from_above(below, above, weight, share))
        if max(below, above) <= AT_BOUND:
            side = int(has_ceiling if has_floor != has_ceiling else weight < 0)
        is_variable, direction = has_ceiling if side else has_floor, 1.0 - 2 * side
        bound = own.upper[j] if side else own.lower[j]
        if is_variable:
            bound = own.constants[side, j]
            add(work.integers, own.switches[side, j], weight * own.slopes[side, j])
        limit, size = limit - weight * bound, size + abs(weight * bound)
        if weight * direction < 0 and own.lower[j] < own.upper[j]:
            terms[WEIGHT, j], terms[DIRECTION, j] = weight * direction, direction
            terms[IS_VARIABLE_BOUND, j], work.kept[count], count = is_variable, j, count + 1
            activity += weight * direction * (above if side else below)
            squares += weight * weight
    for j in work.integers.members[: work.integers.members[-1]]:
        weight = work.integers.weights[j]
        below, above = own.point[j] - own.lower[j], own.upper[j] - own.point[j]
        if min(below, above) == math.inf:
            return Relaxed(math.inf, 0.0, 0, 0.0, 0.0)
        is_down = _is_from_above(below, above, weight, share)
        bound, terms[DIRECTION, j] = (own.upper[j], -1.0) if is_down else (own.lower[j], 1.0)
        terms[WEIGHT, j] = weight * terms[DIRECTION, j] * (own.lower[j] < own.upper[j])
        terms[DISTANCE, j] = above if is_down else below
        limit, size = limit - weight * bound, size + abs(weight * bound)
    return Relaxed(limit, size, count, activity, squares)


@inlined
def _rounded(ratio: float, fraction: float) -> float:
    """The rounding function, times 1 − fraction."""
    whole = np.floor(ratio)
    return float(whole * (1 - fraction) + max(ratio - whole - fraction, 0.0))


@subroutine
def _depth(work: Scratch, relaxed: Relaxed, limit: float, divisor: float) -> float:
    """Of the cut with this divisor, in the space of the distances; zero if it is of no use."""
    ratio = limit / divisor
    fraction = ratio - np.floor(ratio)
    if not LEAST_FRACTION <= fraction <= 1 - LEAST_FRACTION or abs(ratio) > LARGEST_RATIO:
        return 0.0
    violation = relaxed.activity / divisor - np.floor(ratio) * (1 - fraction)
    squares = relaxed.squares / divisor**2
    for j in work.integers.members[: work.integers.members[-1]]:
        entry = _rounded(work.terms[WEIGHT, j] / divisor, fraction)
        violation, squares = violation + entry * work.terms[DISTANCE, j], squares + entry * entry
    return violation / math.sqrt(squares + 1e-30) if violation > LEAST_VIOLATION else 0.0


@inlined
def _turn(own: Variables, terms: Floats2, j: int) -> float:
    """Count an integer from its other bound. Returns the change in the limit."""
    span = own.upper[j] - own.lower[j]
    terms[WEIGHT, j], terms[DIRECTION, j] = -terms[WEIGHT, j], -terms[DIRECTION, j]
    terms[DISTANCE, j] = span - terms[DISTANCE, j]
    return float(terms[WEIGHT, j] * span)


@subroutine
def _best_divisor(own: Variables, work: Scratch, relaxed: Relaxed) -> tuple[float, float]:
    """With the limit, once the integers are counted from their best bounds. Zero if none cuts."""
    terms, members = work.terms, work.integers.members[: work.integers.members[-1]]
    limit = relaxed.limit + EASING * relaxed.size
    divisor, depth, tries, last = 1.0, _depth(work, relaxed, limit, 1.0), 0, 1.0
    for j in members:
        size = abs(terms[WEIGHT, j])
        if terms[DISTANCE, j] > AT_BOUND and size and size != last and tries < MOST_DIVISORS:
            other, tries, last = _depth(work, relaxed, limit, size), tries + 1, size
            divisor, depth = (size, other) if other > depth else (divisor, depth)
    if not depth:
        return 0.0, limit
    whole = divisor
    for k in range(1, HALVINGS + 1):
        other = _depth(work, relaxed, limit, whole / 2**k)
        divisor, depth = (whole / 2**k, other) if other > depth else (divisor, depth)
    for j in members:
        if terms[DISTANCE, j] > AT_BOUND and own.upper[j] - own.lower[j] < LARGEST_RATIO:
            change = _turn(own, terms, j)
            turned = limit + change + EASING * abs(change)
            other = _depth(work, relaxed, turned, divisor)
            if other > depth:
                limit, depth = turned, other
            else:
                _turn(own, terms, j)
    return divisor, limit


@inlined
def _add_distance(
    rows: Lines, own: Variables, work: Scratch, j: int, weight: float, is_variable: bool
) -> float:
    """Add a term to the cut, in columns. Returns what it adds to the limit."""
    factor, side = weight * work.terms[DIRECTION, j], int(work.terms[DIRECTION, j] < 0)
    if j < own.switches.shape[1]:
        add(work.cut, j, factor)
    else:
        add_row(work.cut, rows, j - own.switches.shape[1], factor)
    if is_variable:
        add(work.cut, own.switches[side, j], -factor * own.slopes[side, j])
        return float(factor * own.constants[side, j])
    return float(factor * (own.upper[j] if side else own.lower[j]))


@subroutine
def _keep(own: Variables, cut: Sum, limit: float, size: float, found: Found) -> bool:
    """Write the cut without its tiny entries, if it is then still violated and there is room."""
    members, lines, k = cut.members[: cut.members[-1]], found.lines, found.filled[0]
    if k == len(found.limits) or lines.starts[k] + len(members) > len(lines.values):
        return False
    largest, end, activity, squares = 0.0, lines.starts[k], 0.0, 0.0
    for j in members:
        largest = max(largest, abs(cut.weights[j]))
    if not largest:
        return False
    for j in members:
        entry = cut.weights[j]
        bound = own.lower[j] if entry > 0 else own.upper[j]
        is_tiny = abs(entry) < NEGLIGIBLE * largest or own.lower[j] == own.upper[j]
        if is_tiny and abs(bound) < math.inf:
            limit, size = limit - entry * bound, size + abs(entry * bound)
        elif abs(entry) >= SMALLEST * largest:
            lines.indices[end], lines.values[end], end = j, entry / largest, end + 1
            activity, squares = activity + entry * own.point[j], squares + entry * entry
        elif entry:
            return False
    limit += EASING * size
    if activity - limit < LEAST_VIOLATION or not squares:
        return False
    lines.starts[k + 1], found.limits[k], found.filled[0] = end, limit / largest, k + 1
    found.depths[k] = (activity - limit) / math.sqrt(squares)
    return True


@subroutine
def round_equation(
    rows: Lines,
    own: Variables,
    equation: Sum,
    sign: float,
    share: float,
    work: Scratch,
    found: Found,
) -> bool:
    """Look for a cut from sign·equation ≤ 0. Tells whether one was kept."""
    relaxed = _relax(own, equation, sign, share, work)
    if relaxed.limit == math.inf:
        return False
    divisor, limit = _best_divisor(own, work, relaxed)
    if not divisor:
        return False
    terms, whole = work.terms, np.floor(limit / divisor)
    fraction = limit / divisor - whole
    limit = whole * (1 - fraction)
    size = abs(limit)
    clear(work.cut)
    for j in work.integers.members[: work.integers.members[-1]]:
        weight = _rounded(terms[WEIGHT, j] / divisor, fraction)
        term = _add_distance(rows, own, work, j, weight, False)
        limit, size = limit + term, size + abs(term)
    for j in work.kept[: relaxed.kept]:
        is_variable = terms[IS_VARIABLE_BOUND, j] > 0
        term = _add_distance(rows, own, work, j, terms[WEIGHT, j] / divisor, is_variable)
        limit, size = limit + term, size + abs(term)
    return _keep(own, work.cut, limit, size, found)
