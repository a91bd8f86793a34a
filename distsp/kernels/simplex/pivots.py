"""Dual and primal simplex pivots.

The dual method follows Koberstein, The dual simplex method, techniques for a fast and stable
implementation: steepest edges, and Harris's ratio test with bound flips. The primal method removes
what perturbing and shifting the costs have left.
"""

import math
from typing import Any

import numpy as np

from distsp.kernels.arrays import Bytes1
from distsp.kernels.declare import inlined, subroutine
from distsp.kernels.simplex.factor import add, backward_solve, clear, forward_solve, update
from distsp.kernels.simplex.tables import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    ETAS,
    FREE,
    WORK,
    Compressed,
    Factor,
    Iterate,
    Scratch,
    Vector,
)

# How a pivot ends. After UNSTABLE the basis is factorised again.
MOVED, NOTHING_TO_DO, NO_LIMIT, UNSTABLE = range(4)
LEAST_PIVOT = 1e-9
DISAGREEMENT = 1e-7  # between a pivot from its row and from its column
POOR_PIVOT = 1e-3  # of an earlier breakpoint's, for which the longer step is given up
LEAST_WEIGHT, MOST_WEIGHT = 1e-4, 1e8
ROUNDING = 1e-12  # of a value, on top of the tolerance on its bounds
FORGIVEN = 20.0  # tolerances: a violation that no pivot can remove is then taken as rounding
PIVOT_WORK = 8  # for each nonzero of a pivot's row and column


@inlined
def violation(lp: Iterate, j: int) -> float:
    """By how much a variable is out of its bounds, beyond the tolerance."""
    x = lp.x[j]
    excess = max(lp.lower[j] - x, x - lp.upper[j])
    return excess if excess > lp.tolerances[0] + ROUNDING * abs(x) else 0.0


@inlined
def dual_violation(lp: Iterate, j: int) -> float:
    side, reduced = lp.sides[j], lp.reduced[j]
    excess = abs(reduced) if side == FREE else -side * reduced
    return excess if excess > lp.tolerances[1] and lp.lower[j] < lp.upper[j] else 0.0


@inlined
def note_position(lp: Iterate, scratch: Scratch, position: Any, j: Any, listed: int) -> int:
    """Renew a position's merit, and list it if need be. Returns the list's new length."""
    excess = violation(lp, j)
    scratch.merits[position] = excess * excess / lp.weights[j]
    is_new = (excess > 0) & (scratch.is_listed[position] == 0)
    scratch.infeasible[np.uint32(listed)] = position
    scratch.is_listed[position] |= is_new
    return listed + is_new


@inlined
def add_column(by_column: Compressed, j: int, times: float, factor: Factor, into: Vector) -> None:
    for e in range(by_column.starts[j], by_column.starts[j + 1]):
        add(into, factor.positions[by_column.indices[e]], times * by_column.values[e])


@inlined
def dual_pivot(
    by_column: Compressed,
    by_row: Compressed,
    lp: Iterate,
    factor: Factor,
    scratch: Scratch,
    listed: int,
) -> tuple[int, int]:
    """One pivot. Also returns the new length of the list of infeasible positions."""
    position, listed = _leaving_position(factor, scratch, listed)
    if position < 0:
        return NOTHING_TO_DO, listed
    column, extra, leaving = scratch.column, scratch.extra, factor.basic[position]
    side = AT_LOWER if lp.x[leaving] < lp.lower[leaving] else AT_UPPER
    bound = lp.lower[leaving] if side == AT_LOWER else lp.upper[leaving]
    nonzeros, touched = _pivot_row(by_row, lp.sides, position, factor, scratch)
    entering, flips = _dual_ratio_test(lp, scratch, touched, lp.x[leaving] - bound)
    outcome, count = NO_LIMIT, 0
    if entering >= 0:
        add_column(by_column, entering, 1.0, factor, column)
        count = forward_solve(factor, column)
        outcome = _agreement(column.values[position], scratch.alphas[entering], factor)
    elif abs(lp.x[leaving] - bound) < FORGIVEN * lp.tolerances[0]:
        lp.lower[leaving] = min(lp.lower[leaving], lp.x[leaving])
        lp.upper[leaving] = max(lp.upper[leaving], lp.x[leaving])
        outcome, scratch.merits[position] = MOVED, 0.0
    if outcome == MOVED and entering >= 0:
        for k in range(flips):
            j = scratch.candidates[k]
            lp.sides[j] = -lp.sides[j]
            target = lp.lower[j] if lp.sides[j] == AT_LOWER else lp.upper[j]
            add_column(by_column, j, target - lp.x[j], factor, extra)
            lp.x[j] = target
        if flips:
            moved = forward_solve(factor, extra)
            listed = _move_basics(lp, factor, scratch, extra, moved, 1.0, listed)
            clear(extra, moved)
        _update_edge_weights(lp, factor, scratch, position, entering, nonzeros, count)
        if lp.sides[entering] * lp.reduced[entering] < 0:  # Harris's test allows that
            lp.cost[entering] -= lp.reduced[entering]
            lp.reduced[entering] = 0.0
        step = (lp.x[leaving] - bound) / column.values[position]
        lp.x[entering] += step
        lp.x[leaving] = bound
        _exchange(lp, factor, scratch, position, entering, side, touched, count)
        column.values[position] = 0.0
        listed = _move_basics(lp, factor, scratch, column, count, step, listed)
    _tidy(factor, scratch, count, nonzeros, touched)
    return outcome, listed


@inlined
def _leaving_position(factor: Factor, scratch: Scratch, listed: int) -> tuple[int, int]:
    chosen, best, kept = -1, 0.0, 0
    for k in range(listed):
        position = scratch.infeasible[k]
        merit = scratch.merits[position]
        if merit == 0:
            scratch.is_listed[position] = 0
            continue
        scratch.infeasible[np.uint32(kept)], kept = position, kept + 1
        if merit > best:
            chosen, best = np.int64(position), merit  # type: ignore[assignment]
    factor.counts[WORK] += listed
    return chosen, kept


@subroutine
def _pivot_row(
    by_row: Compressed, sides: Bytes1, position: int, factor: Factor, scratch: Scratch
) -> tuple[int, int]:
    """Fill a row of the basis's inverse, and its product with A. Returns their nonzeros."""
    row, alphas, touched = scratch.row, scratch.alphas, 0
    add(row, position, 1.0)
    nonzeros = backward_solve(factor, row)
    if 2 * nonzeros * len(by_row.values) > len(factor.basic) * len(sides):  # it is likely dense
        for k in range(nonzeros):
            i, value = factor.rows[row.nonzeros[k]], row.values[row.nonzeros[k]]
            for e in range(by_row.starts[i], by_row.starts[i + 1]):
                alphas[by_row.indices[e]] += value * by_row.values[e]
        for j in range(len(sides)):
            is_kept = (alphas[j] != 0) & (sides[j] != BASIC)
            alphas[j] *= is_kept
            scratch.touched[np.uint32(touched)] = j
            touched += is_kept
        return nonzeros, touched
    for k in range(nonzeros):
        i, value = factor.rows[row.nonzeros[k]], row.values[row.nonzeros[k]]
        for e in range(by_row.starts[i], by_row.starts[i + 1]):
            j = by_row.indices[e]
            before = alphas[j]
            after = before + value * by_row.values[e]
            alphas[j] = after if after != 0 else 1e-300  # zero would have it listed twice
            scratch.touched[np.uint32(touched)] = j
            touched += before == 0
    return nonzeros, touched


@inlined
def _dual_ratio_test(lp: Iterate, scratch: Scratch, touched: int, excess: float) -> tuple[int, int]:
    """The entering variable, or −1, and how many of the first candidates flip to their other bound.

    Each turn takes the breakpoints within Harris's bound, and passes them if the dual objective
    would still rise.
    """
    alphas, candidates, sign = scratch.alphas, scratch.candidates, math.copysign(1.0, excess)
    count = 0
    for k in range(touched):
        j = scratch.touched[k]
        side = lp.sides[j]
        rate = abs(alphas[j]) if side == FREE else sign * side * alphas[j]
        candidates[np.uint32(count)] = j
        count += (rate > LEAST_PIVOT) & (lp.lower[j] < lp.upper[j])
    slope, passed, entering, flips, pivot = abs(excess), 0, -1, 0, 0.0
    while passed < count:
        reach = math.inf
        for k in range(passed, count):
            j = candidates[k]
            room = max(sign * math.copysign(1.0, alphas[j]) * lp.reduced[j], 0.0)
            reach = min(reach, (room + lp.tolerances[1] / 2) / abs(alphas[j]))
        end, best, largest = passed, -1, 0.0
        for k in range(passed, count):
            j = candidates[k]
            if sign * alphas[j] * lp.reduced[j] <= reach * alphas[j] * alphas[j]:
                candidates[k], candidates[end], end = candidates[end], j, end + 1
                slope -= abs(alphas[j]) * (lp.upper[j] - lp.lower[j])
                if abs(alphas[j]) > largest:
                    best, largest = j, abs(alphas[j])
        if best < 0:
            break
        if largest > POOR_PIVOT * pivot:
            entering, flips, pivot = best, passed, largest
        if slope <= lp.tolerances[0]:
            return entering, flips
        passed = end
    return (entering, flips) if slope < FORGIVEN * lp.tolerances[0] else (-1, 0)


@inlined
def _agreement(from_column: float, from_row: float, factor: Factor) -> int:
    allowed = DISAGREEMENT if factor.counts[ETAS] else POOR_PIVOT
    return MOVED if abs(from_column - from_row) <= allowed * abs(from_row) else UNSTABLE


@inlined
def _move_basics(
    lp: Iterate, factor: Factor, scratch: Scratch, by: Vector, count: int, step: float, listed: int
) -> int:
    for k in range(count):
        position = by.nonzeros[k]
        j = factor.basic[position]
        lp.x[j] -= step * by.values[position]
        listed = note_position(lp, scratch, position, j, listed)
    return listed


@inlined
def _update_edge_weights(
    lp: Iterate,
    factor: Factor,
    scratch: Scratch,
    position: int,
    entering: int,
    nonzeros: int,
    count: int,
) -> None:
    """Forrest and Goldfarb's update. The pivot row's own weight is known exactly."""
    column, row, extra, weight = scratch.column, scratch.row, scratch.extra, 0.0
    for k in range(nonzeros):
        value = row.values[row.nonzeros[k]]
        add(extra, row.nonzeros[k], value)
        weight += value * value
    products, inverse = forward_solve(factor, extra), 1.0 / column.values[position]
    for k in range(count):
        at = column.nonzeros[k]
        j, ratio = factor.basic[at], column.values[at] * inverse
        changed = lp.weights[j] + ratio * (ratio * weight - 2 * extra.values[at])
        lp.weights[j] = max(changed, LEAST_WEIGHT)
    lp.weights[entering] = max(weight * inverse * inverse, LEAST_WEIGHT)
    clear(extra, products)


@inlined
def _exchange(
    lp: Iterate,
    factor: Factor,
    scratch: Scratch,
    position: int,
    entering: int,
    side: int,
    touched: int,
    count: int,
) -> None:
    leaving, step = factor.basic[position], lp.reduced[entering] / scratch.alphas[entering]
    for k in range(touched):
        j = scratch.touched[k]
        lp.reduced[j] -= step * scratch.alphas[j]
    lp.reduced[entering], lp.reduced[leaving] = 0.0, -step
    lp.sides[entering], lp.sides[leaving] = BASIC, side
    update(factor, position, entering, scratch.column, count)


@inlined
def _tidy(factor: Factor, scratch: Scratch, count: int, nonzeros: int, touched: int) -> None:
    clear(scratch.column, count)
    clear(scratch.row, nonzeros)
    for k in range(touched):
        scratch.alphas[scratch.touched[k]] = 0.0
    factor.counts[WORK] += PIVOT_WORK * (count + nonzeros + touched) + len(factor.basic) // 2


@inlined
def primal_pivot(
    by_column: Compressed, by_row: Compressed, lp: Iterate, factor: Factor, scratch: Scratch
) -> int:
    entering, best, column = -1, 0.0, scratch.column
    for j in range(len(lp.sides)):
        excess = dual_violation(lp, j)
        if excess * excess > best * lp.weights[j]:
            entering, best = j, excess * excess / lp.weights[j]
    factor.counts[WORK] += len(lp.sides)
    if entering < 0:
        return NOTHING_TO_DO
    add_column(by_column, entering, 1.0, factor, column)
    count, direction = forward_solve(factor, column), -math.copysign(1.0, lp.reduced[entering])
    position, step = _primal_ratio_test(lp, factor, column, count, direction)
    span, outcome, nonzeros, touched = lp.upper[entering] - lp.lower[entering], MOVED, 0, 0
    if span <= step:
        position, step, outcome = -1, span, MOVED if span < math.inf else NO_LIMIT
    else:
        nonzeros, touched = _pivot_row(by_row, lp.sides, position, factor, scratch)
        outcome = _agreement(column.values[position], scratch.alphas[entering], factor)
    if outcome == MOVED:
        lp.x[entering] += direction * step
        for k in range(count):
            at = column.nonzeros[k]
            lp.x[factor.basic[at]] -= direction * step * column.values[at]
        if position < 0:
            lp.sides[entering] = -lp.sides[entering]
        else:
            pivot = column.values[position]
            weight, lp.weights[entering] = lp.weights[entering] / pivot**2, 1.0
            for k in range(touched):
                j = scratch.touched[k]
                lp.weights[j] = min(
                    max(lp.weights[j], weight * scratch.alphas[j] ** 2), MOST_WEIGHT
                )
            side = AT_LOWER if direction * pivot > 0 else AT_UPPER
            _exchange(lp, factor, scratch, position, entering, side, touched, count)
    _tidy(factor, scratch, count, nonzeros, touched)
    return outcome


@inlined
def _primal_ratio_test(
    lp: Iterate, factor: Factor, column: Vector, count: int, direction: float
) -> tuple[int, float]:
    """Harris's two passes: the longest step within the tolerance, and its largest pivot."""
    reach, chosen, step, largest = math.inf, -1, math.inf, LEAST_PIVOT
    for is_second in range(2):
        for k in range(count):
            position = column.nonzeros[k]
            j, rate = factor.basic[position], direction * column.values[position]
            room = max(lp.x[j] - lp.lower[j] if rate > 0 else lp.upper[j] - lp.x[j], 0.0)
            if abs(rate) > largest and room < math.inf:
                if not is_second:
                    reach = min(reach, (room + lp.tolerances[0] / 4) / abs(rate))
                elif room <= reach * abs(rate):
                    chosen, step, largest = position, room / abs(rate), abs(rate)
    return chosen, step
