"""The sparse LU factorisation of a basis, its updates in product form, and solves with it.

Most of an LP's basis is triangular, and is found from singleton columns and rows. The rest is
eliminated column by column, as in Gilbert and Peierls, Sparse partial pivoting in time proportional
to arithmetic operations.
"""

from typing import Any

import numpy as np

from distsp.kernels.arrays import Bytes1, Indices
from distsp.kernels.declare import inlined, subroutine
from distsp.kernels.simplex.tables import (
    AT_LOWER,
    BASIC,
    BLOCK,
    ETA_WORK,
    ETAS,
    FACTOR_WORK,
    FIRST_OF_L,
    IS_STALE,
    MOST_ETAS,
    WORK,
    Compressed,
    Factor,
    Scratch,
    Vector,
)

TINY = 1e-14  # what a solve drops as rounding
SINGULAR = 1e-10  # of a column's largest entry: a pivot this small shows that it is dependent
THRESHOLD = 0.1  # of the largest pivot on offer: the least that may be taken for sparsity's sake
SHORT = 320  # positions, up to which flagging the blocks costs more than reading them all
UNPLACED = 2**32 - 1
ENTRY_WORK = 12  # of factorising an entry, against applying one of an eta


@subroutine
def factorise(
    by_column: Compressed, by_row: Compressed, sides: Bytes1, factor: Factor, scratch: Scratch
) -> int:
    """Factorise the basic columns. Dependent ones leave the basis, and logicals fill it up. Returns
    the number of such repairs, or −1 if the factors need more room."""
    m, lower, upper = len(factor.basic), factor.lower, factor.upper
    tallies, variables = scratch.tallies, len(sides)
    for i in range(m):
        factor.positions[i] = UNPLACED
    placed = _place_singleton_columns(by_column, by_row, sides, factor, scratch)
    factor.counts[FIRST_OF_L] = placed
    count = _order_the_rest(by_column, by_row, sides, factor, scratch)
    work = 0
    for at in range(count):
        j = scratch.candidates[at]
        if max(lower.starts[placed], upper.starts[placed]) + m > len(lower.values):
            return -1
        steps = _eliminate(by_column, j, placed, factor, scratch, tallies[variables:])
        sides[j] = BASIC if steps else AT_LOWER
        placed, work = placed + (steps > 0), work + steps
    repairs = m - placed + count - (placed - factor.counts[FIRST_OF_L])
    for i in range(m):
        if factor.positions[i] == UNPLACED:
            sides[variables - m + i] = BASIC
            lower.starts[placed + 1] = lower.starts[placed]
            upper.starts[placed + 1] = upper.starts[placed]
            _place(factor, placed, variables - m + i, i, -1.0)
            placed += 1
    for e in range(lower.starts[m]):
        lower.indices[e] = factor.positions[lower.indices[e]]
    _transpose(lower, factor.lower_by_row, m)
    _transpose(upper, factor.upper_by_row, m)
    work += ENTRY_WORK * (m + lower.starts[m] + upper.starts[m]) + 2 * variables
    counts = factor.counts
    counts[ETAS] = counts[ETA_WORK] = counts[IS_STALE] = 0
    counts[FACTOR_WORK] = work
    counts[WORK] += work
    return repairs


@inlined
def _block(position: Any) -> Any:
    return np.int64(position) >> BLOCK


@inlined
def _place(factor: Factor, position: int, variable: int, row: int, pivot: float) -> None:
    factor.basic[position], factor.rows[position] = variable, row
    factor.positions[row], factor.inverse_pivots[position] = position, 1.0 / pivot


@inlined
def _place_singleton_columns(
    by_column: Compressed, by_row: Compressed, sides: Bytes1, factor: Factor, scratch: Scratch
) -> int:
    """These need no arithmetic. Afterwards a basic variable's tally is its entries in the rows
    that are left, plus one; a placed one's is zero."""
    tallies, queue, upper = scratch.tallies, scratch.touched, factor.upper
    queued = placed = entries = 0
    for j in range(len(sides) - 1, -1, -1):
        tallies[j] = (by_column.starts[j + 1] - by_column.starts[j] + 1) * (sides[j] == BASIC)
        queue[queued] = j
        queued += tallies[j] == 2
    at = 0
    while at < queued:
        j, at = queue[at], at + 1
        row, pivot, end = 0, 0.0, entries
        for e in range(by_column.starts[j], by_column.starts[j + 1]):
            i = by_column.indices[e]
            if factor.positions[i] == UNPLACED:
                row, pivot = i, by_column.values[e]
            else:
                upper.indices[end], upper.values[end] = factor.positions[i], by_column.values[e]
                end += 1
        if abs(pivot) < SINGULAR:
            continue
        _place(factor, placed, j, row, pivot)
        placed, entries, tallies[j] = placed + 1, end, 0
        upper.starts[placed], factor.lower.starts[placed] = entries, 0
        for e in range(by_row.starts[row], by_row.starts[row + 1]):
            other = by_row.indices[e]
            tallies[other] -= tallies[other] > 0
            queue[queued] = other
            queued += tallies[other] == 2
    return placed


@inlined
def _order_the_rest(
    by_column: Compressed, by_row: Compressed, sides: Bytes1, factor: Factor, scratch: Scratch
) -> int:
    """List the other basic variables: those of singleton rows, and then the sparsest first. A row's
    tally ends as its entries in the latter."""
    tallies, queue, order = scratch.tallies, scratch.infeasible, scratch.candidates
    of_rows, rest, m = tallies[len(sides) :], scratch.touched, len(factor.basic)
    left = queued = count = at = 0
    for i in range(m):
        of_rows[i] = 0
    for j in range(len(sides)):
        rest[left] = j
        left += tallies[j] > 0
    for k in range(left):
        for e in range(by_column.starts[rest[k]], by_column.starts[rest[k] + 1]):
            of_rows[by_column.indices[e]] += factor.positions[by_column.indices[e]] == UNPLACED
    for i in range(m):
        queue[queued] = i
        queued += of_rows[i] == 1
    while at < queued:
        row, at = queue[at], at + 1
        for e in range(by_row.starts[row], by_row.starts[row + 1]):
            j = by_row.indices[e]
            if tallies[j]:
                order[count], count, tallies[j] = j, count + 1, 0
                for f in range(by_column.starts[j], by_column.starts[j + 1]):
                    i = by_column.indices[f]
                    of_rows[i] -= of_rows[i] > 0
                    queue[queued] = i
                    queued += of_rows[i] == 1
                break
    for i in range(m):
        of_rows[i] += 1
    for k in range(queued):  # a singleton row is its column's first choice
        of_rows[queue[k]] = 0
    most = 3
    while left:
        kept = 0
        for k in range(left):
            j = rest[k]
            if tallies[j] > most:
                rest[kept], kept = j, kept + 1
            elif tallies[j]:
                order[count], count = j, count + 1
        left, most = kept, most + 1 + most // 4
    return count


@inlined
def _eliminate(
    by_column: Compressed, j: int, position: int, factor: Factor, scratch: Scratch, tallies: Indices
) -> int:
    """Add a column to L and U. Returns the steps taken, or zero if it depends on the others. Until
    all rows are placed, L names rows rather than positions."""
    lower, upper, positions = factor.lower, factor.upper, factor.positions
    values, flags, pattern = scratch.column.values, scratch.column.flags, scratch.column.nonzeros
    seen, found, first, size, steps = scratch.is_listed, 0, len(flags), 0.0, 1
    last, end, is_short = -1, upper.starts[position] + 0, len(values) <= SHORT
    for e in range(by_column.starts[j], by_column.starts[j + 1]):
        i, value = by_column.indices[e], by_column.values[e]
        size = max(size, abs(value))
        if positions[i] == UNPLACED:
            values[i], seen[i], pattern[found], found = value, 1, i, found + 1
        elif positions[i] < factor.counts[FIRST_OF_L]:
            upper.indices[end], upper.values[end], end = positions[i], value, end + 1
        else:
            values[i], flags[positions[i] >> BLOCK] = value, 1
            first, last = min(first, _block(positions[i])), max(last, _block(positions[i]))
    block, last = first - 1, position >> BLOCK if is_short else last
    while block < last:
        block += 1
        if not (flags[block] or is_short):
            block |= 7 * (scratch.column.words[block >> 3] == 0)
            continue
        for k in range(block << BLOCK, min((block + 1) << BLOCK, position)):
            value, values[factor.rows[k]] = values[factor.rows[k]], 0.0
            if abs(value) > TINY:
                upper.indices[end], upper.values[end], end = k, value, end + 1
                steps += lower.starts[k + 1] - lower.starts[k] + 0
                if is_short:
                    _subtract(scratch.column, value, lower, lower.starts[k], lower.starts[k + 1])
                    continue
                for e in range(lower.starts[k], lower.starts[k + 1]):
                    i = lower.indices[e]
                    values[i] -= value * lower.values[e]
                    if positions[i] != UNPLACED:
                        flags[positions[i] >> BLOCK], last = 1, max(last, _block(positions[i]))
                    elif not seen[i]:
                        seen[i], pattern[found], found = 1, i, found + 1
        flags[block] = 0
    if is_short and steps > 1:
        for i in range(len(positions)):
            pattern[found] = i
            found += (values[i] != 0) & (seen[i] == 0)
    largest, row, pivot, fewest = 0.0, 0, 0.0, UNPLACED
    for k in range(found):
        largest = max(largest, abs(values[pattern[k]]))
    for k in range(found):
        i = pattern[k]
        is_better = tallies[i] < fewest or (tallies[i] == fewest and abs(values[i]) > abs(pivot))
        if is_better and abs(values[i]) >= THRESHOLD * largest:
            row, pivot, fewest = i, values[i], tallies[i]
    is_regular, start = largest > SINGULAR * size, lower.starts[position] + 0
    for k in range(found):
        i = pattern[k]
        if is_regular and i != row and abs(values[i]) > TINY:
            lower.indices[start], lower.values[start], start = i, values[i] / pivot, start + 1
        values[i], seen[i] = 0.0, 0
    if not is_regular:
        return 0
    lower.starts[position + 1], upper.starts[position + 1] = start, end
    _place(factor, position, j, row, pivot)
    return steps


@subroutine
def _transpose(source: Compressed, target: Compressed, count: int) -> None:
    starts = target.starts
    for k in range(count + 2):
        starts[k] = 0
    for e in range(source.starts[count]):
        starts[source.indices[e] + 2] += 1
    for k in range(count):
        starts[k + 2] += starts[k + 1]
    for k in range(count):
        for e in range(source.starts[k], source.starts[k + 1]):
            i = source.indices[e] + 1
            target.indices[starts[i]], target.values[starts[i]] = k, source.values[e]
            starts[i] += 1


@inlined
def add(vector: Vector, position: int, value: float) -> None:
    vector.values[position] += value
    vector.flags[position >> BLOCK] = 1


@inlined
def clear(vector: Vector, count: int) -> None:
    for k in range(count):
        vector.values[vector.nonzeros[k]] = 0.0


@subroutine
def forward_solve(factor: Factor, vector: Vector) -> int:
    """FTRAN: apply the basis's inverse, in place. Returns the number of nonzeros."""
    etas, values, counts = factor.etas, vector.values, factor.counts
    _substitute(factor.lower, factor.upper, vector, factor, np.bool_(False))
    for k in range(counts[ETAS]):
        head = etas.starts[k]
        if abs(values[etas.indices[head]]) > TINY:
            value = values[etas.indices[head]] * etas.values[head]
            values[etas.indices[head]] = value
            _subtract(vector, value, etas, np.uint32(head + 1), etas.starts[k + 1])
    return _gather(vector)


@subroutine
def backward_solve(factor: Factor, vector: Vector) -> int:
    """BTRAN: the same with the transposed inverse."""
    etas, values, counts = factor.etas, vector.values, factor.counts
    for k in range(counts[ETAS] - 1, -1, -1):
        head = etas.starts[k]
        value = values[etas.indices[head]]
        for e in range(np.uint32(head + 1), etas.starts[k + 1]):
            value -= etas.values[e] * values[etas.indices[e]]
        values[etas.indices[head]] = value * etas.values[head]
        if value != 0:
            vector.flags[etas.indices[head] >> BLOCK] = 1
    counts[ETA_WORK] += etas.starts[counts[ETAS]]
    _substitute(factor.upper_by_row, factor.lower_by_row, vector, factor, np.bool_(True))
    return _gather(vector)


@inlined
def _substitute(
    first: Compressed, second: Compressed, vector: Vector, factor: Factor, is_transposed: Any
) -> None:
    """Solve with a lower triangle, and then with an upper one. The pivots belong to U."""
    values, m, is_short = vector.values, len(factor.basic), len(vector.values) <= SHORT
    for is_second in range(2):
        triangle, has_pivots = second if is_second else first, is_second != is_transposed
        least = 0 if has_pivots else factor.counts[FIRST_OF_L]
        low, high, step = least >> BLOCK, m >> BLOCK, -1 if is_second else 1
        block = high if is_second else low
        while low <= block <= high:
            if is_short or vector.flags[np.uint32(block)]:
                start, end = max(block << BLOCK, least), min((block + 1) << BLOCK, m)
                for inner in range(end - start):
                    k = np.uint32(end - 1 - inner if is_second else start + inner)
                    if abs(values[k]) > TINY:
                        value = values[k] * factor.inverse_pivots[k] if has_pivots else values[k]
                        values[k], starts = value, triangle.starts
                        _subtract(vector, value, triangle, starts[k], starts[k + 1])
            elif not vector.words[np.uint32(block >> 3)]:
                block = block & ~7 if is_second else block | 7
            block += step


@inlined
def _subtract(vector: Vector, times: float, matrix: Compressed, start: Any, end: Any) -> None:
    if len(vector.values) <= SHORT:
        for e in range(start, end):
            vector.values[matrix.indices[e]] -= times * matrix.values[e]
    else:
        for e in range(start, end):
            add(vector, matrix.indices[e], -times * matrix.values[e])


@inlined
def _gather(vector: Vector) -> int:
    values, count, is_short = vector.values, 0, len(vector.values) <= SHORT
    for word in range(len(vector.words)):
        if is_short or vector.words[word]:
            for block in range(8 * word, 8 * word + 8):
                end = min((block + 1) << BLOCK, len(values))
                for k in range(block << BLOCK, end if is_short or vector.flags[block] else 0):
                    is_kept = abs(values[np.uint32(k)]) > TINY
                    values[np.uint32(k)] *= is_kept
                    vector.nonzeros[np.uint32(count)] = k
                    count += is_kept
            vector.words[word] = 0
    return count


@inlined
def update(factor: Factor, position: int, variable: int, column: Vector, count: int) -> None:
    """Put a variable, whose solved column this is, at a position. The factors turn stale once the
    etas have cost as much as a new factorisation would."""
    etas, counts = factor.etas, factor.counts
    end = etas.starts[counts[ETAS]] + 0
    etas.indices[end], etas.values[end], end = position, 1.0 / column.values[position], end + 1
    for k in range(count):
        i = column.nonzeros[k]
        etas.indices[end], etas.values[end] = i, column.values[i]
        end += i != position
    counts[ETAS] += 1
    etas.starts[counts[ETAS]], factor.basic[position] = end, variable
    is_full = counts[ETAS] == MOST_ETAS or end + len(factor.basic) >= len(etas.values)
    counts[IS_STALE] = is_full or 2 * counts[ETA_WORK] > counts[FACTOR_WORK]
