"""Bound propagation, and what it implies once one binary is fixed. See Savelsbergh, Preprocessing
and probing techniques for mixed integer programming problems."""

import math
from typing import NamedTuple

import numpy as np

from distsp.kernels.arrays import Bools1, Floats1, Floats2, Ints1, Ints2
from distsp.kernels.declare import inlined, kernel, subroutine
from distsp.kernels.rounding.tables import Lines
from distsp.tolerances import ROUNDING_SLACK

EASING = 1e-11  # of a row's terms, for their rounding errors
WORTHWHILE = 0.02  # of a continuous column's range: a smaller gain could go on for ever
LARGEST = 1e9  # of a bound that is derived


class Domain(NamedTuple):
    bounds: Floats2  # the lower and the upper ones, of the columns and then of the rows
    is_integer: Bools1
    queue: Ints1  # of rows, as a ring
    is_listed: Bools1  # a column in `changed`, or a row in the queue
    changed: Ints1
    counts: Ints1  # where the queue begins and ends, and the changed columns

    @classmethod
    def of(cls, bounds: Floats2, is_integer: Bools1) -> "Domain":
        columns, size = len(is_integer), bounds.shape[1]
        queue, changed, counts = (np.zeros(it, np.int64) for it in (size - columns, columns, 3))
        return cls(bounds, is_integer, queue, np.zeros(size, bool), changed, counts)


@inlined
def _enqueue(own: Domain, i: int) -> None:
    if not own.is_listed[len(own.changed) + i]:
        own.is_listed[len(own.changed) + i] = True
        own.queue[own.counts[1] % len(own.queue)] = i
        own.counts[1] += 1


@subroutine
def _set(columns: Lines, own: Domain, j: int, side: int, bound: float) -> None:
    own.bounds[side, j] = bound
    if not own.is_listed[j]:
        own.is_listed[j], own.changed[own.counts[2]] = True, j
        own.counts[2] += 1
    for e in range(columns.starts[j], columns.starts[j + 1]):
        _enqueue(own, columns.indices[e])


@subroutine
def _tighten(rows: Lines, columns: Lines, own: Domain, i: int, sign: float) -> bool:
    """By sign·row ≤ its limit. False if that cannot hold."""
    room = sign * own.bounds[int(sign > 0), len(own.changed) + i]
    size, unbounded = abs(room), 0
    if room == math.inf:
        return True
    for e in range(rows.starts[i], rows.starts[i + 1]):
        entry = sign * rows.values[e]
        least = entry * own.bounds[int(entry < 0), rows.indices[e]]
        if least > -math.inf:
            room, size = room - least, size + abs(least)
        else:
            unbounded += 1
    if unbounded > 1:
        return True
    if not unbounded and room < -ROUNDING_SLACK * (1 + size):
        return False
    room = (room if unbounded else max(room, 0.0)) + EASING * size
    for e in range(rows.starts[i], rows.starts[i + 1]):
        j, entry = rows.indices[e], sign * rows.values[e]
        side, direction = int(entry > 0), math.copysign(1.0, entry)
        start, old = direction * own.bounds[1 - side, j], direction * own.bounds[side, j]
        if unbounded and start > -math.inf:
            continue
        new = room / abs(entry) + (0.0 if unbounded else start)
        if own.is_integer[j]:
            new = np.floor(new + ROUNDING_SLACK * (1 + 1 / abs(entry)))
        span = old - start if old - start < math.inf else abs(new) + 1
        if abs(new) < LARGEST and new < old - WORTHWHILE * span * (not own.is_integer[j]) - 1e-6:
            _set(columns, own, j, side, direction * new)
    return True


@subroutine
def _propagate(rows: Lines, columns: Lines, own: Domain, work: int) -> bool:
    """Until the queue is empty, or that many entries have been seen. False if no point is left."""
    is_feasible = True
    while own.counts[0] < own.counts[1]:
        i = own.queue[own.counts[0] % len(own.queue)]
        own.counts[0] += 1
        if is_feasible and work > 0:
            work -= rows.starts[i + 1] - rows.starts[i]
            is_feasible = _tighten(rows, columns, own, i, 1.0)
            is_feasible = is_feasible and _tighten(rows, columns, own, i, -1.0)
        own.is_listed[len(own.changed) + i] = False
    return is_feasible


@kernel
def propagate(rows: Lines, columns: Lines, own: Domain, work: int) -> bool:
    """Tighten the bounds in place. False if the rows leave no point."""
    for i in range(len(own.queue)):
        _enqueue(own, i)
    is_feasible = _propagate(rows, columns, own, work)
    own.is_listed[:], own.counts[2] = False, 0
    return is_feasible


@kernel
def probe(
    rows: Lines,
    columns: Lines,
    own: Domain,
    before: Floats2,
    binaries: Ints1,
    work: int,
    implied: Ints2,
    bounds: Floats1,
) -> int:
    """Fix each binary at each value, with that much work. `before` is a copy of the bounds. Each
    implication is a binary, its value, a column and a side, and has a bound. One whose column is
    the binary itself rules that value out. Returns how many there was room for."""
    count = 0
    for z in binaries:
        for value in range(2):
            _set(columns, own, z, 1 - value, value)
            is_feasible = _propagate(rows, columns, own, work)
            for j in own.changed[: own.counts[2]]:
                for side in range(2):
                    is_new = own.bounds[side, j] != before[side, j]
                    if is_new and (j != z) == is_feasible and count < len(bounds):
                        implied[count, 0], implied[count, 1] = z, value
                        implied[count, 2], implied[count, 3] = j, side
                        bounds[count], count = own.bounds[side, j], count + 1
                    own.bounds[side, j] = before[side, j]
                own.is_listed[j] = False
            own.counts[2] = 0
    return count
