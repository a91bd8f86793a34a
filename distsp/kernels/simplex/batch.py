"""The compiled loop over a batch's members."""

import math
from typing import Any

from distsp.kernels.declare import inlined, kernel
from distsp.kernels.simplex.optimise import INFEASIBLE, NEEDS_ROOM, STOPPED, optimise
from distsp.kernels.simplex.pivots import FORGIVEN
from distsp.kernels.simplex.tables import (
    BASIC,
    IS_STALE,
    WORK,
    Batch,
    Factor,
    Iterate,
    Scratch,
    Shape,
)


@inlined
def _load_matrix(batch: Batch, member: int, shape: Shape) -> None:
    values = batch.matrix[member if len(batch.matrix) > 1 else 0]
    for e in range(len(shape.column_sources)):
        shape.by_column.values[e] = values[shape.column_sources[e]]
    for e in range(len(shape.row_sources)):
        shape.by_row.values[e] = shape.by_column.values[shape.row_sources[e]]


@inlined
def _load_vectors(batch: Batch, member: int, shape: Shape, lp: Iterate) -> bool:
    """Load a member's costs and bounds. False if those alone show that it is infeasible."""
    cost, values = batch.cost[member % len(batch.cost)], batch.matrix[member % len(batch.matrix)]
    lower, upper = batch.lower[member % len(batch.lower)], batch.upper[member % len(batch.upper)]
    row_lower = batch.row_lower[member % len(batch.row_lower)]
    row_upper = batch.row_upper[member % len(batch.row_upper)]
    n, origins, excess = len(cost), shape.bound_origins, 0.0
    for j in range(n):
        lp.true_cost[j], lp.lower[j], lp.upper[j] = cost[j], lower[j], upper[j]
        origins[0, j] = origins[1, j] = -1
    for k, i in enumerate(shape.kept_rows):
        lp.lower[n + k], lp.upper[n + k] = row_lower[i], row_upper[i]
    for i in shape.empty_rows:
        excess = max(excess, row_lower[i], -row_upper[i])
    for k, i in enumerate(shape.bound_rows):
        j, entry = shape.bound_columns[k], values[shape.bound_sources[k]]
        if entry == 0:
            excess = max(excess, row_lower[i], -row_upper[i])
            continue
        one, other = row_lower[i] / entry, row_upper[i] / entry
        least, most = (one, other) if entry > 0 else (other, one)
        if least > lp.lower[j]:
            lp.lower[j], origins[0, j] = least, k
        if most < lp.upper[j]:
            lp.upper[j], origins[1, j] = most, k
    for j in range(len(lp.lower)):
        if lp.lower[j] >= lp.upper[j]:
            excess = max(excess, lp.lower[j] - lp.upper[j] if abs(lp.lower[j]) < math.inf else 1.0)
            is_hard = j < n and origins[1, j] < 0  # a row has a tolerance, and a bound has none
            lp.lower[j] = lp.upper[j] = lp.upper[j] if is_hard else lp.lower[j]
    return excess <= FORGIVEN * lp.tolerances[0]


@inlined
def _load_basis(basis: Any, shape: Shape, lp: Iterate) -> bool:
    """Load a kept basis. Returns whether other variables are basic than before."""
    n, is_new = len(lp.sides) - len(shape.kept_rows), False
    for j in range(len(lp.sides)):
        side = basis[j if j < n else n + shape.kept_rows[j - n]]
        is_new |= (side == BASIC) != (lp.sides[j] == BASIC)
        lp.sides[j] = side
    return is_new


@inlined
def _store(batch: Batch, member: int, shape: Shape, lp: Iterate) -> None:
    """A column at a bound that a row has set hands its reduced cost to that row."""
    x, duals, basis = batch.x[member], batch.duals[member], batch.bases[batch.keys[member]]
    n, values = len(x), batch.matrix[member % len(batch.matrix)]
    for j in range(n):
        x[j], basis[j] = lp.x[j], lp.sides[j]
        origin = shape.bound_origins[int(lp.reduced[j] < 0), j]
        if origin >= 0 and lp.sides[j] != BASIC:
            duals[shape.bound_rows[origin]] = lp.reduced[j] / values[shape.bound_sources[origin]]
    for i in range(len(duals)):
        basis[n + i] = BASIC
    for k, i in enumerate(shape.kept_rows):
        duals[i], basis[n + i] = lp.reduced[n + k] * (lp.sides[n + k] != BASIC), lp.sides[n + k]
    basis[len(basis) - 1] = True


@kernel
def solve_members(
    batch: Batch,
    first: int,
    is_under_way: bool,
    budget: int,
    shape: Shape,
    lp: Iterate,
    factor: Factor,
    scratch: Scratch,
) -> int:
    """Solve from the first member on, until the budget of work is spent. Returns the member to
    go on with. Each starts from its key's basis, or else from that of the one before."""
    counts, most_work = factor.counts, factor.counts[WORK] + budget
    for member in range(first, len(batch.keys)):
        if member > first and counts[WORK] > most_work:
            return member
        basis, is_new = batch.bases[batch.keys[member]], member > first or not is_under_way
        if len(batch.matrix) > 1 and is_new:
            _load_matrix(batch, member, shape)
            counts[IS_STALE] = True
        if not _load_vectors(batch, member, shape, lp):
            batch.status[member] = INFEASIBLE
            continue
        if is_new and basis[len(basis) - 1] and _load_basis(basis, shape, lp):
            counts[IS_STALE] = True
            for j in range(len(lp.weights)):
                lp.weights[j] = 1.0
        status, pivots = optimise(shape.by_column, shape.by_row, lp, factor, scratch, most_work)
        batch.status[member] = status
        batch.pivots[member] += pivots
        if status in (STOPPED, NEEDS_ROOM):
            return member
        _store(batch, member, shape, lp)
    return len(batch.keys)
