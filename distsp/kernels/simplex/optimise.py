"""One LP from a given basis to its optimum."""

import math

import numpy as np

from distsp.kernels.declare import inlined, subroutine
from distsp.kernels.simplex.factor import add, backward_solve, clear, factorise, forward_solve
from distsp.kernels.simplex.pivots import (
    MOVED,
    NO_LIMIT,
    NOTHING_TO_DO,
    UNSTABLE,
    add_column,
    dual_pivot,
    dual_violation,
    note_position,
    primal_pivot,
)
from distsp.kernels.simplex.tables import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    ETAS,
    FREE,
    IS_STALE,
    WORK,
    Compressed,
    Factor,
    Iterate,
    Scratch,
)
from distsp.kernels.status import Status

OPTIMAL, INFEASIBLE, UNBOUNDED, STOPPED, _, FAILED = map(int, Status)
NEEDS_ROOM = -1
PERTURBATION = 2e-7  # of a cost, and of the unit of cost: well above the tolerance on reduced costs
MOST_UNCHECKED = 5  # factorisations in a row, after which the solution is computed afresh too
MOST_SWITCHES = 12  # between the dual and the primal method, which rounding could keep up for ever
GOLDEN = (5**0.5 - 1) / 2  # its multiples are spread evenly, and the same on every run


@inlined
def optimise(
    by_column: Compressed,
    by_row: Compressed,
    lp: Iterate,
    factor: Factor,
    scratch: Scratch,
    most_work: int,
) -> tuple[int, int]:
    """The status, and the number of pivots. No verdict rests on values that were only updated."""
    counts, pivots, switches, may_perturb = factor.counts, 0, 0, True
    is_shifted, is_first, is_dual_feasible, unchecked = False, True, False, 0
    while switches < MOST_SWITCHES:
        repairs = factorise(by_column, by_row, lp.sides, factor, scratch) if counts[IS_STALE] else 0
        if repairs < 0:
            return NEEDS_ROOM, pivots
        if repairs or unchecked > MOST_UNCHECKED:
            unchecked = 0
        if not unchecked:
            if not is_shifted:
                for j in range(len(lp.cost)):
                    lp.cost[j] = lp.true_cost[j]
            _compute_duals(by_row, lp, factor, scratch)
            is_dual_feasible = _place_nonbasics(lp, is_first)
            _compute_primals(by_column, lp, factor, scratch)
            counts[WORK] += 4 * len(lp.cost) + len(by_column.values)
        listed = 0
        for position in range(len(factor.basic)):
            listed = note_position(lp, scratch, np.uint32(position), factor.basic[position], listed)
        is_dual, is_first = listed > 0 or is_shifted, False
        if not is_dual and is_dual_feasible:
            return OPTIMAL, pivots
        if is_dual and not unchecked and (may_perturb or not is_dual_feasible):
            _shift_costs(lp, may_perturb)
        is_shifted, may_perturb = is_dual, may_perturb and not is_dual
        outcome, before = MOVED, pivots
        while outcome == MOVED and not counts[IS_STALE]:
            if is_dual:
                outcome, listed = dual_pivot(by_column, by_row, lp, factor, scratch, listed)
            else:
                outcome = primal_pivot(by_column, by_row, lp, factor, scratch)
            pivots += outcome == MOVED
        for k in range(listed):
            scratch.is_listed[scratch.infeasible[k]] = 0
        is_fresh = pivots == before and not (counts[ETAS] or unchecked)
        unchecked = unchecked + 1 if is_dual and outcome == MOVED else 0
        if outcome == NO_LIMIT and is_fresh:
            return INFEASIBLE if is_dual else UNBOUNDED, pivots
        if outcome == UNSTABLE and is_fresh:
            break
        if outcome == NOTHING_TO_DO:
            is_shifted, switches = False, switches + 1
        elif counts[WORK] > most_work:
            return STOPPED, pivots
        else:
            counts[IS_STALE] = True
    return FAILED, pivots


@subroutine
def _compute_duals(by_row: Compressed, lp: Iterate, factor: Factor, scratch: Scratch) -> None:
    """A logical's reduced cost is its row's dual."""
    row = scratch.row
    for position in range(len(factor.basic)):
        add(row, position, lp.cost[factor.basic[position]])
    for j in range(len(lp.cost)):
        lp.reduced[j] = lp.cost[j]
    count = backward_solve(factor, row)
    for k in range(count):
        i, dual = factor.rows[row.nonzeros[k]], row.values[row.nonzeros[k]]
        for e in range(by_row.starts[i], by_row.starts[i + 1]):
            lp.reduced[by_row.indices[e]] -= dual * by_row.values[e]
    clear(row, count)


@inlined
def _place_nonbasics(lp: Iterate, may_flip: bool) -> bool:
    """Put each at a bound that it has. Returns whether the reduced costs suit those bounds."""
    is_dual_feasible = True
    for j in range(len(lp.sides)):
        side, lower, upper = lp.sides[j] + 0, lp.lower[j], lp.upper[j]
        if side == BASIC:
            continue
        if upper == math.inf:
            side = AT_LOWER if lower > -math.inf else FREE
        elif lower == -math.inf:
            side = AT_UPPER
        elif side == FREE or (may_flip and abs(lp.reduced[j]) > lp.tolerances[1]):
            side = AT_LOWER if lp.reduced[j] > 0 else AT_UPPER
        lp.sides[j] = side
        lp.x[j] = lower if side == AT_LOWER else upper if side == AT_UPPER else 0.0
        is_dual_feasible &= dual_violation(lp, j) == 0
    return is_dual_feasible


@inlined
def _compute_primals(by_column: Compressed, lp: Iterate, factor: Factor, scratch: Scratch) -> None:
    column = scratch.column
    for j in range(len(lp.sides)):
        if lp.x[j] != 0 and lp.sides[j] != BASIC:
            add_column(by_column, j, -lp.x[j], factor, column)
    forward_solve(factor, column)
    for position in range(len(factor.basic)):
        j = factor.basic[position]
        lp.x[j], column.values[position] = column.values[position], 0.0


@inlined
def _shift_costs(lp: Iterate, perturbs: bool) -> None:
    """Make the basis dual feasible. Ties among the reduced costs would let the pivots stall."""
    spread = 0.0
    for j in range(len(lp.sides)):
        spread += GOLDEN
        spread -= spread >= 1
        side, is_wrong = lp.sides[j], dual_violation(lp, j) > 0
        if side != BASIC and (perturbs or is_wrong):
            size = (1 + spread) * (lp.tolerances[2] + PERTURBATION * abs(lp.cost[j]))
            change = side * size * (side != FREE) - lp.reduced[j] * is_wrong
            lp.cost[j] += change
            lp.reduced[j] += change
