"""Depth-first branch and bound on a full tableau, for MILPs that a library only takes time to load.

Once many columns are fixed at the root, the search starts again on a smaller tableau.
"""

import math

import numpy as np

from distsp.arrays import Floats
from distsp.kernels.arrays import Floats1
from distsp.kernels.declare import allocating, inlined, kernel, subroutine
from distsp.kernels.search.proofs import (
    ROUNDING,
    WHOLE,
    dual_bound,
    fix_by_reduced_costs,
    is_infeasible,
    propagate,
)
from distsp.kernels.search.tables import (
    DUAL_TOLERANCE,
    FIXED_COST,
    MOST_DEPTH,
    PRIMAL_TOLERANCE,
    Batch,
    Milp,
    Stack,
    first_stack,
    reduced_milp,
)
from distsp.kernels.tableau import NONE, STEERING, TRUE, RatioTest, dual_pivots, move, primal_pivots

PIVOTS_A_VARIABLE = 10
NODE_CELLS = 2000  # a node's work apart from its pivots, in cells of a tableau
RESTART, LEAST_CELLS = 0.3, 1000  # the share of columns fixed, and the tableau that is worth it
PROPAGATIONS = 2  # rounds at a node


@inlined
def _branching(milp: Milp, stack: Stack, top: int, gains: Floats) -> tuple[int, bool]:
    """The column whose children should both gain most, and whether the upper one gains less. A gain
    is the larger of a pseudocost and the first dual pivot's, which is Driebeek's penalty."""
    x, lower, upper = stack.x[top], stack.lower[top], stack.upper[top]
    chosen, best, is_up, costs = NONE, -1.0, False, stack.tableaus[top, STEERING]
    for i, k in enumerate(stack.basic[top]):
        if k >= len(milp.cost) or not milp.integer[k] or not lower[k] < x[k] < upper[k]:
            continue
        part, down, up = x[k] - np.floor(x[k]), 1e30, 1e30
        if min(part, 1 - part) <= WHOLE + ROUNDING * abs(x[k]):
            continue
        for c, j in enumerate(stack.nonbasic[top]):
            rate = stack.tableaus[top, i, c]
            if abs(rate) > WHOLE and lower[j] < upper[j]:
                ratio = abs(costs[c] / rate)
                if (rate > 0) == (x[j] < upper[j]):
                    up = min(up, ratio)
                else:
                    down = min(down, ratio)
        own = gains[milp.columns[k]]
        down = part * max(down, own[0, 0] / max(own[0, 1], 1.0), milp.figures[DUAL_TOLERANCE])
        up = (1 - part) * max(up, own[1, 0] / max(own[1, 1], 1.0), milp.figures[DUAL_TOLERANCE])
        if down * up > best:
            chosen, best, is_up = k, down * up, up < down
    return chosen, is_up


@inlined
def _branch(stack: Stack, top: int, k: int, is_up: bool, bound: float) -> None:
    for i in range(stack.tableaus.shape[1]):
        source, target = stack.tableaus[top, i], stack.tableaus[top + 1, i]
        for c in range(len(source)):
            target[c] = source[c]
    for order in (stack.basic, stack.nonbasic):
        for c in range(order.shape[1]):
            order[top + 1, c] = order[top, c]
    for vector in (stack.x, stack.lower, stack.upper):
        for c in range(vector.shape[1]):
            vector[top + 1, c] = vector[top, c]
    x, above, below = stack.x[top, k], top + is_up, top + 1 - is_up
    stack.lower[above, k], stack.upper[below, k] = np.ceil(x), np.floor(x)
    for child, whole in ((above, np.ceil(x)), (below, np.floor(x))):
        stack.origins[child, 0], stack.origins[child, 1] = bound, k
        stack.origins[child, 2] = whole - x


@inlined
def _take_solution(batch: Batch, member: int, milp: Milp, stack: Stack, top: int) -> None:
    """Keep a node's solution if it is the best so far. Its rows are left to `verify`."""
    value, x = milp.figures[FIXED_COST], stack.x[top]
    for k in range(len(milp.cost)):
        x[k] = np.rint(x[k]) if milp.integer[k] else x[k]
        value += milp.cost[k] * x[k]
    if value < batch.objective[member]:
        batch.objective[member] = value
        for j in range(batch.x.shape[1]):
            batch.x[member, j] = milp.ends[0, j]
        for k, j in enumerate(milp.columns):
            batch.x[member, j] = x[k]


@inlined
def _cutoff(batch: Batch, member: int) -> float:
    return batch.objective[member] - max(batch.allowed[member], 0.999 * batch.steps[member])


@subroutine
def _has_shrunk(milp: Milp, cutoff: float, box: Floats) -> bool:
    """Tighten the root by its reduced costs and its rows, and tell whether that is worth a restart.
    `box` has the root's limits."""
    n, lower, upper, fixed = len(milp.cost), box[0], box[1], 0
    if 0 < cutoff - milp.root[n] < math.inf:
        fix_by_reduced_costs(milp, milp.root, cutoff - milp.root[n], lower, upper, True)
    if propagate(milp, lower, upper) < 0:  # the search itself will find that out
        return False
    for k in range(n):
        fixed += lower[k] == upper[k]
    if fixed <= RESTART * n or n * len(milp.activities) < LEAST_CELLS:
        return False
    for k, j in enumerate(milp.columns):
        milp.ends[0, j], milp.ends[1, j] = lower[k], upper[k]
    return True


@inlined
def _solve_node(milp: Milp, stack: Stack, top: int, test: RatioTest) -> tuple[float, int]:
    """The LP's bound, which is −inf if it is not solved, and its pivots."""
    tableau, basic, nonbasic = stack.tableaus[top], stack.basic[top], stack.nonbasic[top]
    x, lower, upper, changes = stack.x[top], stack.lower[top], stack.upper[top], 1
    is_root, most = stack.origins[top, 2] == 0, PIVOTS_A_VARIABLE * len(x) + 1
    for _ in range(0 if is_root else PROPAGATIONS):
        changes = propagate(milp, lower, upper) if changes > 0 else changes
    if changes < 0:
        return math.inf, 0
    for c, k in enumerate(nonbasic):
        if not lower[k] <= x[k] <= upper[k]:
            move(tableau, basic, nonbasic, x, c, lower[k] if x[k] < lower[k] else upper[k])
    tolerances = milp.figures[PRIMAL_TOLERANCE], milp.figures[DUAL_TOLERANCE]
    state = tableau, basic, nonbasic, x, lower, upper, *tolerances, most
    pivots = dual_pivots(*state, test)
    if pivots == NONE:
        return math.inf if is_infeasible(milp, stack, top) else -math.inf, 1
    if is_root:  # its costs were moved to suit its first basis
        pivots = most if primal_pivots(*state) == NONE else pivots
        for c in range(len(nonbasic)):
            tableau[STEERING, c] = tableau[TRUE, c]
    return dual_bound(milp, stack, top, TRUE, 1.0) if pivots < most else -math.inf, pivots


@subroutine
def _search(
    batch: Batch, member: int, milp: Milp, stack: Stack, box: Floats, test: RatioTest
) -> float:
    """The least bound of the nodes that were closed or left, or NaN for a restart. Parts that cost
    more than the cutoff are not counted."""
    top, least, n, checked = 0, math.inf, len(milp.cost), math.inf
    milp.root[n] = -math.inf
    if _has_shrunk(milp, math.inf, box):
        return math.nan
    while top >= 0:
        origin, cutoff, k, is_up = stack.origins[top], _cutoff(batch, member), NONE, False
        bound = origin[0]
        if cutoff < checked and milp.root[n] > -math.inf:
            checked = cutoff
            if milp.root[n] < cutoff and _has_shrunk(milp, cutoff, box):
                return math.nan
        if bound < cutoff and batch.work[member] > 0 and top + 1 < MOST_DEPTH:
            proven, pivots = _solve_node(milp, stack, top, test)
            batch.work[member] -= (pivots + 2) * stack.tableaus[top].size + NODE_CELLS
            if origin[2] == 0:
                for c in range(n):
                    milp.root[c] = milp.reduced[c]
                milp.root[n] = proven
            elif -math.inf < bound <= proven and min(proven, cutoff) < math.inf:
                gain = batch.gains[milp.columns[int(origin[1])], int(origin[2] > 0)]
                rise = (proven if proven < math.inf else cutoff) - bound
                gain[0] += rise / max(abs(origin[2]), 0.01)
                gain[1] += 1
            bound = max(bound, proven)
            if proven > -math.inf and bound < cutoff:
                lower, upper = stack.lower[top], stack.upper[top]
                fix_by_reduced_costs(milp, milp.reduced, cutoff - proven, lower, upper, False)
                k, is_up = _branching(milp, stack, top, batch.gains)
                if k == NONE:
                    _take_solution(batch, member, milp, stack, top)
        if k == NONE:
            least, top = min(least, bound), top - 1
        else:
            _branch(stack, top, k, is_up, bound)
            top += 1
    return least


@kernel
@allocating
def search_members(batch: Batch, first: int, end: int, figures: Floats1, memory: Floats1) -> None:
    n = batch.x.shape[1]
    test = RatioTest(np.zeros(n), np.zeros(n), np.zeros(n, np.int64), np.zeros(n))
    ends, box = np.empty((2, batch.lower.shape[1])), np.empty((2, batch.lower.shape[1]))
    for member in range(first, end):
        lower = batch.lower[member % len(batch.lower)]
        upper = batch.upper[member % len(batch.upper)]
        for j in range(len(lower)):
            ends[0, j], ends[1, j] = lower[j], upper[j]
        least = math.nan
        while math.isnan(least) and batch.work[member] > 0:
            milp, limits = reduced_milp(batch, member, ends, figures)
            stack = first_stack(milp, limits, memory)
            for k in range(stack.x.shape[1]):
                box[0, k], box[1, k] = stack.lower[0, k], stack.upper[0, k]
            least = _search(batch, member, milp, stack, box, test)
        batch.bound[member] = -math.inf if math.isnan(least) else min(least, _cutoff(batch, member))
