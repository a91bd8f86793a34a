"""The compiled loop over a batch's members. Importing this compiles it, or loads it from disk."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from distsp.arrays import Floats
from distsp.parallel.compiling import compiled, digest_of, inlined
from distsp.solvers import verify
from distsp.solvers.simplex import tableau as dense
from distsp.solvers.simplex.tableau import dot
from distsp.solvers.stage_lps.pivots import add_to, optimise
from distsp.solvers.stage_lps.start import (
    keep_basis,
    load_bounds,
    place_nonbasics,
    price,
    rebuild,
    shift_limits,
)
from distsp.solvers.stage_lps.tables import (
    AGE,
    COST,
    FINENESS,
    HAS_CUT,
    HEIGHT,
    NONE,
    QUANTITY,
    THETA,
    Batch,
    Nodes,
    Stage,
    Tableau,
)
from distsp.solvers.verify import (
    DUAL_FEASIBILITY,
    FAR,
    FEASIBILITY,
    OPTIMALITY,
    REACH,
    RELATIVE_FEASIBILITY,
)

OLDEST = 200  # pivots, after which a tableau is built afresh
REBUILT, COLD = 1, 2  # the attempts at an LP, after one from the last tableau
BOXES = 3  # in a row, after which the LP is taken to be unbounded
BINDING = 1e-9  # a cut's share of θ's cost


@numba.njit(fastmath=True)  # type: ignore[untyped-decorator]
def _size_of_terms(one: Floats, other: Floats) -> float:
    total = 0.0
    for j in range(len(one)):
        total += abs(one[j] * other[j])
    return total


@inlined
def _rows_hold(stage: Stage, x: Floats, tableau: Tableau) -> bool:
    n, values, lower, upper, holds = len(x), tableau.x, tableau.lower, tableau.upper, True
    for j in range(n):
        x[j] = values[j]
    for k in tableau.basic[1 : tableau.counts[HEIGHT]]:
        if k < n:
            x[k] = min(max(x[k], lower[k]), upper[k])
    for i, row in enumerate(tableau.matrix):
        activity = dot(row, x)
        miss = max(lower[n + i] - activity, activity - upper[n + i])
        miss = 2 * miss - FEASIBILITY * stage.units[FINENESS]
        holds &= miss <= 0 or miss <= RELATIVE_FEASIBILITY * _size_of_terms(row, x)
    return holds


@inlined
def _cut_duals(stage: Stage, nodes: Nodes, node: int, tableau: Tableau, clock: float) -> float:
    """Mix the binding cuts into one, whose θ is exactly that of the objective. Its slopes go to
    `reduced`, and its intercept is returned."""
    first, weights, total, intercept = len(tableau.x) - len(tableau.slots), tableau.ratios, 0.0, 0.0
    for c, k in enumerate(tableau.nonbasic):
        if k >= first:
            weights[c] = max(tableau.entries[0, c], 0.0) * tableau.scales[k - first]
            total += weights[c] * (nodes.groups[node, tableau.slots[k - first]] >= 0)
    if tableau.counts[HAS_CUT] and not total > 0:
        return -math.inf
    for c, k in enumerate(tableau.nonbasic):
        if k >= first:
            slot = tableau.slots[k - first]
            weight = weights[c] / total if nodes.groups[node, slot] >= 0 else weights[c]
            intercept += weight * nodes.intercepts[node, slot]
            for i, j in enumerate(stage.outgoing):
                tableau.reduced[j] += weight * nodes.slopes[node, i, slot]
            if weight > BINDING:
                nodes.used_at[node, slot] = clock
    return intercept


@inlined
def _is_verified(
    stage: Stage, nodes: Nodes, batch: Batch, member: int, tableau: Tableau, clock: float
) -> bool:
    """The checks of `solvers.verify`, on the LP's own data. They also fill in the answer."""
    outcome, x, duals = batch.outcomes[member], batch.x[member], batch.duals[member]
    if not _rows_hold(stage, x, tableau):
        return False
    cost, reduced = stage.cost[outcome % len(stage.cost)], tableau.reduced
    n, lower, upper, units = len(x), tableau.lower, tableau.upper, stage.units
    objective, terms, slack = dot(cost, x), _size_of_terms(cost, x), 0.0
    reach = REACH * max(units[QUANTITY], math.sqrt(dot(x, x)))
    for j in range(n):
        reduced[j] = cost[j]
    bound = _cut_duals(stage, nodes, batch.nodes[member], tableau, clock)
    for i in range(len(duals)):
        duals[i] = 0.0
    for c, k in enumerate(tableau.nonbasic):
        if n <= k < n + len(duals):
            dual = tableau.entries[0, c]
            limit = lower[k] if dual > 0 else upper[k]
            is_noise = abs(dual) <= DUAL_FEASIBILITY * units[COST] and abs(limit) > FAR * reach
            if dual and abs(limit) < math.inf and not is_noise:
                duals[k - n], bound = dual, bound + dual * limit
                add_to(reduced, -dual, tableau.matrix[k - n])
    for j in range(n - (units[THETA] > 0)):
        corner = lower[j] if reduced[j] > 0 else upper[j]
        if abs(corner) > FAR * reach:
            size = abs(cost[j]) + units[COST] + _size_of_terms(duals, tableau.matrix[:, j])
            if abs(reduced[j]) <= DUAL_FEASIBILITY * size:
                corner = x[j] - math.copysign(reach, reduced[j])
                slack += abs(reduced[j]) * reach
        bound += reduced[j] * corner
    if not abs(objective - bound) <= OPTIMALITY * (terms + units[COST] * units[QUANTITY]) + slack:
        return False
    for j in range(batch.slopes.shape[1]):
        batch.slopes[member, j] = tableau.reduced[j]
    is_complete = tableau.counts[HAS_CUT] or not units[THETA]
    batch.objective[member], batch.bound[member] = objective, bound if is_complete else -math.inf
    return True


def _kernel(digest: int) -> Callable[..., None]:
    """Numba's cache knows only this file and the closure, so the `digest` stands for the others."""

    def solve_members(
        stage: Stage, nodes: Nodes, batch: Batch, tableau: Tableau, heights: Floats, clock: float
    ) -> None:
        last = NONE + 0 * digest  # the node whose basis the tableau holds
        is_alike, is_solved = max(len(stage.cost), len(stage.lower), len(stage.upper)) == 1, False
        for member, outcome in enumerate(batch.outcomes):
            node, state = batch.nodes[member], batch.states[member]
            for attempt in range(COLD + 1):
                is_stale = node != last or attempt >= REBUILT or tableau.counts[AGE] > OLDEST
                is_stale |= len(stage.values) > 1
                if is_stale:
                    if last != NONE:
                        keep_basis(nodes, last, tableau)
                    for k in range(len(tableau.recent) if node != last else 0):
                        tableau.recent[k] = NONE
                    rebuild(stage, outcome, nodes, node, tableau, attempt == COLD)
                    last = node
                if is_stale or len(stage.cost) > 1:
                    price(stage, outcome, tableau)
                is_placed = is_alike and is_solved and not is_stale
                is_placed = is_placed and shift_limits(stage, outcome, state, tableau)
                is_solved = False
                for _ in range(BOXES):  # the answer must not rest on one
                    if not (is_placed or load_bounds(stage, outcome, state, tableau)):
                        break
                    is_boxed = not is_placed and place_nonbasics(stage, tableau)
                    is_feasible = optimise(stage, nodes, node, tableau, heights)
                    if not (is_feasible and is_boxed):
                        is_solved = is_feasible
                        break
                is_solved = is_solved and _is_verified(stage, nodes, batch, member, tableau, clock)
                if is_solved:
                    break
        if last != NONE:
            keep_basis(nodes, last, tableau)

    return solve_members


def _signature() -> Any:
    table, ints, vector = np.zeros((2, 2)), np.zeros(2, np.int64), np.zeros(2)
    whole = table.astype(np.int64)
    stage = Stage._make([*[table] * 6, ints, ints, ints, vector])
    nodes = Nodes(np.zeros((2, 2, 2)), table, whole, table, table > 0, whole)
    batch = Batch._make([ints, ints, *[table] * 4, vector, vector])
    return tuple(map(numba.typeof, (stage, nodes, batch, Tableau.empty(2, 2, 2), vector, 0.0)))


_DIGEST = digest_of(__file__, "pivots", "start", "tables")
_DIGEST += digest_of(dense.__file__, "tableau") + digest_of(verify.__file__, "verify")
solve_members = compiled(_signature(), allocates=False)(_kernel(_DIGEST))
