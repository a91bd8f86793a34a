"""The compiled loop over a batch's QPs."""

import math

from distsp.kernels.arrays import Floats1
from distsp.kernels.declare import inlined, kernel
from distsp.kernels.stages.active_set import admit, is_equation, limit_of, optimise, propose
from distsp.kernels.stages.proof import is_verified
from distsp.kernels.stages.start import load_bounds
from distsp.kernels.stages.tables import (
    HAS_CUT,
    HEIGHT,
    NONE,
    THETA,
    ActiveSet,
    Batch,
    Curvature,
    Nodes,
    Stage,
    Tableau,
)
from distsp.kernels.tableau import dot


@inlined
def _load(stage: Stage, outcome: int, nodes: Nodes, node: int, tableau: Tableau) -> None:
    values, (m, n) = stage.values[outcome % len(stage.values)], tableau.matrix.shape
    for j in range(n):
        for i in range(m):
            tableau.matrix[i, j] = 0.0
        for e in range(stage.starts[j], stage.starts[j + 1]):
            tableau.matrix[stage.rows[e], j] = values[e]
    for k in range(len(tableau.recent)):
        tableau.recent[k] = NONE
    tableau.counts[HAS_CUT] = 0
    for slot in range(nodes.intercepts.shape[1] if stage.units[THETA] else 0):
        if nodes.intercepts[node, slot] > -math.inf and nodes.groups[node, slot] >= 0:
            tableau.counts[HAS_CUT] = 1
            break


@inlined
def _renew_limits(nodes: Nodes, node: int, tableau: Tableau, own: ActiveSet) -> bool:
    """Give the set the limits of another outcome. False if one of them is gone."""
    is_whole = True
    for k in range(own.size[0]):
        own.limits[k] = own.scales[k] * limit_of(own.members[k], nodes, node, tableau)
        is_whole &= abs(own.limits[k]) < math.inf
        if not is_equation(own.members[k], tableau):
            own.multipliers[k] = max(own.multipliers[k], 0.0)
    return is_whole


@inlined
def _as_tableau(tableau: Tableau, own: ActiveSet) -> bool:
    """Put the multipliers where the proof reads an LP's. False if too many cuts bind."""
    n, first_cut, line = len(own.centre), len(tableau.x) - len(tableau.slots), 0
    tableau.counts[HEIGHT] = 1
    for c in range(n):
        tableau.x[c] = min(max(tableau.x[c], tableau.lower[c]), tableau.upper[c])
        k = abs(own.members[c]) - 1 if c < own.size[0] else 0
        if k >= first_cut:
            if line == len(tableau.slots):
                return False
            tableau.slots[line], tableau.scales[line] = k - first_cut, 1.0
            k, line = first_cut + line, line + 1
        tableau.nonbasic[c] = k
        tableau.entries[0, c] = math.copysign(own.scales[c], own.members[c]) * own.multipliers[c]
    return True


@kernel
def solve_qps(
    stage: Stage,
    nodes: Nodes,
    batch: Batch,
    tableau: Tableau,
    heights: Floats1,
    clock: float,
    curvature: Curvature,
    own: ActiveSet,
) -> None:
    last, n = NONE, len(own.centre)  # the node whose set is held
    x, gradient = tableau.x[:n], own.scratch[0]
    for member, outcome in enumerate(batch.outcomes):
        node, state = batch.nodes[member], batch.states[member]
        cost, saved = stage.cost[outcome % len(stage.cost)], curvature.saved[node]
        for attempt in range(2):  # from the last set, and then from none
            is_stale = node != last or len(stage.values) > 1
            if is_stale:
                _load(stage, outcome, nodes, node, tableau)
            if not load_bounds(stage, outcome, state, tableau):
                last = NONE
                break
            for j in range(n if last == NONE else len(state)):
                x[j] = own.centre[j] = min(max(0.0, tableau.lower[j]), tableau.upper[j])
            if is_stale or not _renew_limits(nodes, node, tableau, own):
                own.size[0] = 0
                for k in range(0 if attempt else n):
                    is_there = saved[k] and abs(limit_of(saved[k], nodes, node, tableau)) < math.inf
                    if is_there and propose(
                        saved[k], stage, nodes, node, tableau, curvature.root, own
                    ):
                        admit(own)
            last = NONE
            is_solved = optimise(stage, nodes, node, cost, curvature, tableau, heights, own)
            if not (is_solved and _as_tableau(tableau, own)):
                continue
            # By convexity, the tangent at x is an LP whose bound holds for the QP.
            for j in range(n):
                gradient[j] = cost[j] + dot(curvature.hessian[j], x)
            if is_verified(stage, nodes, batch, member, tableau, gradient, clock):
                bend = 0.0
                for j in range(n):
                    bend += (gradient[j] - cost[j]) * x[j] / 2
                    saved[j] = own.members[j] if j < own.size[0] else 0
                batch.objective[member] -= bend
                batch.bound[member] -= bend
                last = node
                break
