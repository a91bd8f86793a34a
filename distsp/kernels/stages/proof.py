"""Checking an LP's solution and proving its bound, within a kernel."""

import math

from distsp.arrays import Floats
from distsp.kernels.declare import inlined, reassociated
from distsp.kernels.duality import column_terms, row_terms
from distsp.kernels.stages.tables import (
    COST,
    HAS_CUT,
    HEIGHT,
    QUANTITY,
    THETA,
    TOLERANCE_SCALE,
    Batch,
    Nodes,
    Stage,
    Tableau,
)
from distsp.kernels.tableau import dot
from distsp.tolerances import (
    DUAL_FEASIBILITY,
    FEASIBILITY,
    OPTIMALITY,
    REACH,
    RELATIVE_FEASIBILITY,
)

BINDING = 1e-9  # a cut's share of θ's cost


@reassociated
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
        miss = 2 * miss - FEASIBILITY * stage.units[TOLERANCE_SCALE]
        holds &= miss <= 0 or miss <= RELATIVE_FEASIBILITY * _size_of_terms(row, x)
    return holds


@inlined
def _cut_duals(stage: Stage, nodes: Nodes, node: int, tableau: Tableau, clock: float) -> float:
    """Mix the binding cuts into one, whose θ is exactly that of the objective. Its slopes go to
    `reduced`, and its intercept is returned."""
    first = len(tableau.x) - len(tableau.slots)
    weights = tableau.test.ratios
    total = 0.0
    intercept = 0.0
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
def is_verified(
    stage: Stage,
    nodes: Nodes,
    batch: Batch,
    member: int,
    tableau: Tableau,
    cost: Floats,
    clock: float,
) -> bool:
    """The checks of `solvers.verify`, on the stage's own rows. They also fill in the answer."""
    x, duals, reduced = batch.x[member], batch.duals[member], tableau.reduced
    if not _rows_hold(stage, x, tableau):
        return False
    n, lower, upper, units = len(x), tableau.lower, tableau.upper, stage.units
    objective, terms = dot(cost, x), _size_of_terms(cost, x)
    reach = REACH * max(units[QUANTITY], math.sqrt(dot(x, x)))
    for j in range(n):
        reduced[j] = cost[j]
    bound = _cut_duals(stage, nodes, batch.nodes[member], tableau, clock)
    for i in range(len(duals)):
        duals[i] = 0.0
    for c, k in enumerate(tableau.nonbasic):
        if n <= k < n + len(duals):
            duals[k - n] = tableau.entries[0, c]
    noise, own = DUAL_FEASIBILITY * units[COST], reduced[: n - (units[THETA] > 0)]
    matrix = stage.starts, stage.rows, stage.values[batch.outcomes[member] % len(stage.values)]
    bound += row_terms(duals, (lower[n:], upper[n:]), reach, noise)[0]
    of_columns, _, slack = column_terms(matrix, duals, x, (lower, upper), reach, noise, own)
    bound += of_columns
    if not abs(objective - bound) <= OPTIMALITY * (terms + units[COST] * units[QUANTITY]) + slack:
        return False
    for j in range(batch.slopes.shape[1]):
        batch.slopes[member, j] = tableau.reduced[j]
    is_complete = tableau.counts[HAS_CUT] or not units[THETA]
    batch.objective[member], batch.bound[member] = objective, bound if is_complete else -math.inf
    return True
