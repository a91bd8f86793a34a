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
from distsp.solvers.stage_lps.pivots import optimise
from distsp.solvers.stage_lps.start import keep_basis, load_bounds, place_nonbasics, price, rebuild
from distsp.solvers.stage_lps.tables import (
    AGE,
    COST,
    FINENESS,
    HAS_CUT,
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


@inlined
def _rows_hold(stage: Stage, outcome: int, x: Floats, tableau: Tableau) -> bool:
    n, m, sums = len(x), len(tableau.activities) // 2, tableau.activities
    values, holds = stage.values[outcome % len(stage.values)], True
    for i in range(2 * m):
        sums[i] = 0.0
    for j in range(n):
        x[j] = min(max(tableau.x[j], tableau.lower[j]), tableau.upper[j])
        for e in range(stage.starts[j], stage.starts[j + 1] if x[j] else 0):
            sums[stage.rows[e]] += values[e] * x[j]
            sums[m + stage.rows[e]] += abs(values[e] * x[j])
    for i in range(m):
        tolerance = (FEASIBILITY * stage.units[FINENESS] + RELATIVE_FEASIBILITY * sums[m + i]) / 2
        holds &= tableau.lower[n + i] - tolerance <= sums[i] <= tableau.upper[n + i] + tolerance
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
    if not _rows_hold(stage, outcome, x, tableau):
        return False
    cost, values = stage.cost[outcome % len(stage.cost)], stage.values[outcome % len(stage.values)]
    n, lower, upper, units = len(x), tableau.lower, tableau.upper, stage.units
    objective, terms, reach, own = 0.0, 0.0, units[QUANTITY], n - (units[THETA] > 0)
    for j in range(n):
        tableau.reduced[j], reach = cost[j], max(reach, abs(x[j]))
        objective, terms = objective + cost[j] * x[j], terms + abs(cost[j] * x[j])
    reach, slack = REACH * reach, 0.0
    bound = _cut_duals(stage, nodes, batch.nodes[member], tableau, clock)
    for i in range(len(duals)):
        duals[i] = 0.0
    for c, k in enumerate(tableau.nonbasic):
        if n <= k < n + len(duals):
            dual = tableau.entries[0, c]
            limit = lower[k] if dual > 0 else upper[k]
            is_noise = abs(dual) <= DUAL_FEASIBILITY * units[COST] and abs(limit) > FAR * reach
            if abs(limit) < math.inf and not is_noise:
                duals[k - n], bound = dual, bound + dual * limit
    for j in range(own):
        reduced = tableau.reduced[j]
        size = abs(reduced) + abs(cost[j]) + units[COST]
        for e in range(stage.starts[j], stage.starts[j + 1]):
            term = values[e] * duals[stage.rows[e]]
            reduced, size = reduced - term, size + abs(term)
        corner = lower[j] if reduced > 0 else upper[j]
        if abs(reduced) <= DUAL_FEASIBILITY * size:
            corner = x[j] - math.copysign(reach, reduced) if abs(corner) > FAR * reach else corner
            slack += reduced * (x[j] - corner)
        bound, tableau.reduced[j] = bound + reduced * corner, reduced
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
                if not load_bounds(stage, outcome, state, tableau):
                    break
                is_solved = False
                for _ in range(BOXES):  # the answer must not rest on one
                    is_boxed = place_nonbasics(stage, tableau)
                    is_solved = optimise(stage, nodes, node, tableau, heights)
                    if not (is_solved and is_boxed):
                        break
                    load_bounds(stage, outcome, state, tableau)
                    is_solved = False
                if is_solved and _is_verified(stage, nodes, batch, member, tableau, clock):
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
