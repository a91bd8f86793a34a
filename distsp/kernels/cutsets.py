"""The search for one scenario's cutset inequalities.

An *aggregation* is a sum of rows, with every column but the integer state moved to its best bound.
What is left says coefficients·x ≥ demand. It holds for any multipliers, so the search that chooses
them cannot make a wrong cut.
"""

import math
from typing import Any

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.kernels.arrays import Floats1, Floats2, Ints1
from distsp.kernels.declare import allocating, inlined, kernel, subroutine
from distsp.tolerances import ROUNDING_SLACK

DEMAND, UNBOUNDED, WORK = range(3)  # the sums; the second counts the terms that have no bound
CANCELLED = 1e-12  # of a term: what is left of it by rounding alone
NEAR_TOP = 0.7  # of its range, from which an integer is counted down from its upper bound
LEAST_FRACTION, LEAST_VIOLATION = 1e-3, 1e-2
MOST_ROWS, MOST_RANDOM_ROWS, PASSES = 64, 14, 4
# Where rows start, the entries by row, where columns start, each entry's row and column, each
# column's entry in a capacity row, and each row's entry of the integer that opens it.
Pattern = tuple[Ints1, Ints1, Ints1, Ints1, Ints1, Ints1, Ints1]
Data = tuple[Floats1, Floats1, Floats1, Floats1, Floats1]  # entries, rows' limits, columns' bounds


@inlined
def _draw(state: Any, count: int) -> int:
    """A number below the count, from the linear congruential generator of Knuth's MMIX."""
    state[0] = state[0] * 6364136223846793005 + 1442695040888963407
    return int(((state[0] >> 33) & 0x7FFFFFFF) % count)


@inlined
def _least(factor: float, lower: float, upper: float) -> float:
    return factor * (lower if factor > 0 else upper) if factor else 0.0


@inlined
def _count(sums: Floats, term: float, sign: float) -> None:
    if term > -math.inf:
        sums[DEMAND] += sign * term
    else:
        sums[UNBOUNDED] += sign


@subroutine
def _add_row(pattern: Pattern, data: Data, aggregation: Any, i: Any, factor: float) -> None:
    row_starts, by_row, _, _, columns, _, _ = pattern
    values, row_lower, row_upper, lower, upper = data
    multipliers, weights, sums = aggregation
    _count(sums, _least(multipliers[i], row_lower[i], row_upper[i]), -1.0)
    multipliers[i] += factor
    multipliers[i] *= abs(multipliers[i]) > CANCELLED * abs(factor)
    _count(sums, _least(multipliers[i], row_lower[i], row_upper[i]), 1.0)
    for k in range(row_starts[i], row_starts[i + 1]):
        j, term = columns[by_row[k]], factor * values[by_row[k]]
        _count(sums, _least(-weights[j], lower[j], upper[j]), -1.0)
        weights[j] += term
        weights[j] *= abs(weights[j]) > CANCELLED * abs(term)
        _count(sums, _least(-weights[j], lower[j], upper[j]), 1.0)
    sums[WORK] += row_starts[i + 1] - row_starts[i]


@subroutine
def _add_balance(pattern: Pattern, data: Data, aggregation: Any, i: int, factor: float) -> None:
    """Add a row, and just enough of each capacity row to leave its flows no positive weight."""
    row_starts, by_row, _, rows, columns, capacity_entries, switch_entries = pattern
    values, (multipliers, weights, _) = data[0], aggregation
    _add_row(pattern, data, aggregation, i, factor)
    for k in range(row_starts[i], row_starts[i + 1]):
        entry = capacity_entries[columns[by_row[k]]]
        if entry < 0 or not values[entry]:
            continue
        r, sign, needed = rows[entry], math.copysign(1.0, values[entry]), 0.0
        for m in range(row_starts[r], row_starts[r + 1]):
            value = values[by_row[m]]
            if by_row[m] != switch_entries[r] and sign * value > 0:
                needed = max(needed, sign * (weights[columns[by_row[m]]] / value - multipliers[r]))
        if -sign * needed != multipliers[r]:
            _add_row(pattern, data, aggregation, r, -sign * needed - multipliers[r])


@inlined
def _rounded(ratio: float, fraction: float) -> float:
    """The function of a mixed-integer rounding, for a ≥ row whose limit has that fraction."""
    whole = np.floor(ratio)
    return float(whole + min(ratio - whole, fraction) / fraction)


@subroutine
def _round(
    weights: Floats, point: Any, at: Ints, demand: float, divisor: float, flips: bool, cut: Floats
) -> float:
    """Write the rounded row, over the columns `at`, as cut[:-1]·x ≥ cut[-1]. Returns a measure of
    its violation. If it `flips`, integers near their upper bounds are counted down from there."""
    x, ranges = point
    most, rest = demand, demand
    for j in at:  # where no weight is negative, none need exceed the demand
        most = math.inf if weights[j] < 0 else most
    for j in at:
        rest -= min(weights[j], most) * ranges[j] if flips and x[j] > NEAR_TOP * ranges[j] else 0.0
    divisor = divisor or rest
    if not (rest > 0 and divisor > 0):
        return -1.0
    limit = np.ceil(rest / divisor)
    fraction, size, reached = rest / divisor - limit + 1, math.sqrt(limit), 0.0
    if fraction < LEAST_FRACTION:
        return -1.0
    for j in at:
        ratio = min(weights[j], most) / divisor
        if flips and x[j] > NEAR_TOP * ranges[j]:
            cut[j] = -_rounded(-ratio, fraction)
            limit += cut[j] * ranges[j]
        else:
            cut[j] = _rounded(ratio, fraction)
        reached += cut[j] * x[j]
    cut[-1] = limit
    return float((limit - reached) / size)


@subroutine
def _best_rounding(aggregation: Any, point: Any, lists: Any, cut: Floats) -> Any:
    """The violation, divisor and flipping of the best rounding that was tried."""
    (_, weights, sums), (x, ranges), (support, used) = aggregation, point, lists
    if sums[UNBOUNDED] or sums[DEMAND] <= ROUNDING_SLACK:
        return -1.0 - sums[UNBOUNDED], 0.0, False
    count, largest, largest_low = 0, 0.0, 0.0
    for j in support:
        if weights[j]:
            used[count], count, largest = j, count + 1, max(largest, abs(weights[j]))
            largest_low = max(largest_low, abs(weights[j]) * (x[j] <= NEAR_TOP * ranges[j]))
    sums[WORK] += len(support) + 8 * count
    best = -1.0, 0.0, False
    for flips in (False, True):
        for share in (0.0, 0.8, 1.0, 1.25):  # zero stands for the demand itself
            divisor = share * (largest_low if flips else largest)
            violation = _round(weights, point, used[:count], sums[DEMAND], divisor, flips, cut)
            best = (violation, divisor, flips) if violation > best[0] else best
    return best


@subroutine
def _neighbour(pattern: Pattern, data: Data, aggregation: Any, x: Floats, j: int) -> Any:
    """A new row that cancels a column, and its multiplier. The row is −1 if there is none, or if
    the column's capacity is closed."""
    _, _, column_starts, rows, columns, capacity_entries, switch_entries = pattern
    (multipliers, weights, _), values = aggregation, data[0]
    if j < len(x) or (not weights[j] and capacity_entries[j] < 0):
        return -1, 0.0
    weight, entry = weights[j], capacity_entries[j]
    if entry >= 0:
        if x[columns[switch_entries[rows[entry]]]] <= 0:
            return -1, 0.0
        weight -= multipliers[rows[entry]] * values[entry]
    for k in range(column_starts[j], column_starts[j + 1]):
        if weight and values[k] and switch_entries[rows[k]] < 0 and not multipliers[rows[k]]:
            return rows[k], -weight / values[k]
    return -1, 0.0


@kernel
@allocating
def separate(
    pattern: Pattern,
    data: Data,
    point: tuple[Floats1, Floats1],
    starts: Ints1,
    seed: int,
    most_work: float,
    cuts: Floats2,
) -> int:
    """From each starting row, grow a set of rows at random, and improve it a row at a time.

    The integer state comes first among the columns, with both its bounds set to the lower one, from
    which `point` counts its values and ranges. Returns the number of cuts that were written.
    """
    random = np.full(1, seed)
    row_starts, by_row, _, _, columns, _, _ = pattern
    _, row_lower, row_upper, lower, upper = data
    x, members, found = point[0], np.zeros(MOST_ROWS, np.int64), 0
    aggregation = multipliers, weights, sums = (
        np.zeros(len(row_lower)),
        np.zeros(len(lower)),
        np.zeros(3),
    )
    lists, whole = (np.flatnonzero(x > 0), np.zeros(len(x), np.int64)), np.arange(len(x))
    for first in starts:
        if sums[WORK] > most_work:
            break
        multipliers[:], weights[:], sums[:WORK], cut = 0.0, 0.0, 0.0, cuts[found]
        members[0], size, wanted = first, 1, 1 + _draw(random, MOST_RANDOM_ROWS)
        _add_balance(pattern, data, aggregation, first, 1.0 if row_lower[first] > 0 else -1.0)
        for _ in range(16 * wanted):
            i = members[_draw(random, size)]
            j = columns[by_row[row_starts[i] + _draw(random, row_starts[i + 1] - row_starts[i])]]
            i, factor = _neighbour(pattern, data, aggregation, x, j)
            if i >= 0 and size < wanted:
                _add_balance(pattern, data, aggregation, i, factor)
                members[size], size = i, size + 1
        best, before = _best_rounding(aggregation, point, lists, cut), -math.inf
        for _ in range(PASSES):
            if best[0] <= before or sums[WORK] > most_work:
                break
            before = best[0]
            for m in range(size):  # try each neighbour of a member, and then try without the member
                own = members[m]
                for k in range(row_starts[own], row_starts[own + 1] + 1):
                    i, factor = own, -multipliers[own]
                    if k < row_starts[own + 1]:
                        i, factor = _neighbour(pattern, data, aggregation, x, columns[by_row[k]])
                    if i < 0 or not multipliers[own] or size == MOST_ROWS:
                        continue
                    _add_balance(pattern, data, aggregation, i, factor)
                    trial = _best_rounding(aggregation, point, lists, cut)
                    if trial[0] > best[0] + CANCELLED:
                        best, members[size], size = trial, i, size + (i != own)
                    else:
                        _add_balance(pattern, data, aggregation, i, -factor)
        if best[0] < LEAST_VIOLATION:
            continue
        # Summed afresh, and eased so that no policy which passes the check is cut off.
        chosen, demand = multipliers.copy(), 0.0
        multipliers[:], weights[:], cut[:] = 0.0, 0.0, 0.0
        for i in np.flatnonzero(chosen):
            _add_row(pattern, data, aggregation, i, chosen[i])
            term = _least(chosen[i], row_lower[i], row_upper[i])
            demand += term - ROUNDING_SLACK * (abs(chosen[i]) + 1e-3 * abs(term))
        for j in range(len(weights)):
            term = _least(-weights[j], lower[j], upper[j])
            demand += term - ROUNDING_SLACK * 1e-3 * abs(term)
        found += _round(weights, point, whole, demand, best[1], best[2], cut) > LEAST_VIOLATION
    return found
