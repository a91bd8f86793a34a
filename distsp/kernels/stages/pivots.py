"""The dual simplex method of `tableau`, with cuts that enter as they are violated."""

import math

from distsp.arrays import Floats
from distsp.kernels.declare import inlined, subroutine
from distsp.kernels.stages.tables import (
    AGE,
    COST,
    HEIGHT,
    NEXT_RECENT,
    NONE,
    PIVOTS,
    THETA,
    TOLERANCE_SCALE,
    Nodes,
    Stage,
    Tableau,
)
from distsp.kernels.tableau import dot, exchange, merit, ratio_test
from distsp.tolerances import PIVOTING_FEASIBILITY

OPTIMALITY = 1e-10  # of the unit of cost: well within what verification allows
ROUNDING = 1e-13  # of the largest nonbasic value
CUT_TOLERANCE = 1e-10  # of a cut's height
MISSED_CUT = 30.0  # feasibility tolerances, by which rounding may leave a binding cut violated


@subroutine
def add_to(target: Floats, factor: float, source: Floats) -> None:
    for j in range(len(source)):
        target[j] += factor * source[j]


@subroutine
def add_line(stage: Stage, nodes: Nodes, node: int, slot: int, tableau: Tableau) -> int:
    """Give a cut a row, in terms of the nonbasic variables. Returns the row, if there is room."""
    line, n, r = NONE, len(tableau.at), tableau.counts[HEIGHT]
    for k in range(len(tableau.slots)):
        line = k if tableau.slots[k] == NONE else line
    if line == NONE:
        return NONE
    weights, row = tableau.reduced, tableau.entries[r]
    for j in range(n):
        weights[j] = 0.0
    largest = stage.units[THETA] if nodes.groups[node, slot] >= 0 else 0.0
    weights[n - 1] = largest
    for i, j in enumerate(stage.outgoing):
        weights[j] -= nodes.slopes[node, i, slot]
        largest = max(largest, abs(weights[j]))
    scale = 1 / largest if largest else 1.0
    for c, k in enumerate(tableau.nonbasic):
        row[c] = scale * weights[k] if k < n else 0.0
    for i in range(1, r):
        k = tableau.basic[i]
        if k < n and weights[k] != 0:
            add_to(row, scale * weights[k], tableau.entries[i])
    k = len(tableau.x) - len(tableau.slots) + line
    tableau.slots[line], tableau.scales[line], tableau.basic[r] = slot, scale, k
    tableau.lower[k], tableau.upper[k] = scale * nodes.intercepts[node, slot], math.inf
    tableau.counts[HEIGHT] += 1
    return int(r)


@inlined
def drop_if_line(tableau: Tableau, r: int) -> None:
    """A cut whose activity is basic does not bind."""
    line, last = tableau.basic[r] - len(tableau.x) + len(tableau.slots), tableau.counts[HEIGHT] - 1
    if line >= 0:
        tableau.counts[HEIGHT] = last
        tableau.slots[line], tableau.basic[r] = NONE, tableau.basic[last]
        for j in range(len(tableau.at)):
            tableau.entries[r, j] = tableau.entries[last, j]


@inlined
def place(tableau: Tableau, c: int, value: float) -> None:
    k = tableau.nonbasic[c]
    tableau.at[c] = tableau.x[k] = value
    tableau.test.above[c] = tableau.upper[k] - value
    tableau.test.below[c] = value - tableau.lower[k]


@inlined
def most_violated(
    stage: Stage, nodes: Nodes, node: int, tableau: Tableau, heights: Floats
) -> tuple[int, float]:
    """A cut's slot and its violation beyond the tolerance. The recent cuts come first."""
    x, slopes, groups = tableau.x, nodes.slopes[node], nodes.groups[node]
    intercepts, theta = nodes.intercepts[node], stage.units[THETA] * x[len(tableau.at) - 1]
    slack = PIVOTING_FEASIBILITY * stage.units[TOLERANCE_SCALE]
    theta += CUT_TOLERANCE * abs(theta) + slack * stage.units[THETA]
    best, most = NONE, 0.0
    for slot in tableau.recent:
        if slot != NONE:
            height = intercepts[slot] - (theta if groups[slot] >= 0 else slack)
            for i, j in enumerate(stage.outgoing):
                height += slopes[i, slot] * x[j]
            if height > most:
                best, most = slot, height
    if best != NONE:
        return best, most
    for slot in range(len(intercepts)):
        heights[slot] = intercepts[slot] - (theta if groups[slot] >= 0 else slack)
    for i, j in enumerate(stage.outgoing):
        if x[j] != 0:
            add_to(heights, x[j], slopes[i])
    for slot in range(len(intercepts)):
        if heights[slot] > most:
            best, most = slot, heights[slot]
    if best != NONE:
        tableau.counts[NEXT_RECENT] += 1
        tableau.recent[tableau.counts[NEXT_RECENT] % len(tableau.recent)] = best
    return best, most


@inlined
def optimise(stage: Stage, nodes: Nodes, node: int, tableau: Tableau, heights: Floats) -> bool:
    """Pivot from a dual feasible basis until all rows and cuts hold. False if they cannot."""
    entries, counts, x = tableau.entries, tableau.counts, tableau.x
    feasibility = PIVOTING_FEASIBILITY * stage.units[TOLERANCE_SCALE]
    optimality = OPTIMALITY * stage.units[COST]
    for _ in range(100 + 4 * len(entries) + len(tableau.at) // 2):
        r, best, limit, largest = NONE, 0.0, 0.0, -1.0
        for i in range(1, counts[HEIGHT]):
            k = tableau.basic[i]
            x[k] = dot(entries[i], tableau.at)  # afresh, so that no error adds up
            excess = max(tableau.lower[k] - x[k], x[k] - tableau.upper[k])
            if excess > feasibility:
                largest = math.sqrt(dot(tableau.at, tableau.at)) if largest < 0 else largest
                claim = merit(entries[i], excess)
                if claim > best and excess > ROUNDING * largest:
                    r, best = i, claim
                    limit = tableau.lower[k] if x[k] < tableau.lower[k] else tableau.upper[k]
        if r != NONE:
            change = limit - x[tableau.basic[r]]
        else:
            slot, violation = most_violated(stage, nodes, node, tableau, heights)
            if slot == NONE:
                return True
            for line in tableau.slots:
                if line == slot:
                    return bool(
                        nodes.groups[node, slot] >= 0 or violation < MISSED_CUT * feasibility
                    )
            r = add_line(stage, nodes, node, slot, tableau)
            if r == NONE:
                return False
            limit = tableau.lower[tableau.basic[r]]
            change = max(limit - dot(entries[r], tableau.at), 1e-300)
        sign, excess = math.copysign(1.0, change), abs(change) - feasibility / 2
        c, first, end = ratio_test(entries[r], entries[0], sign, excess, optimality, tableau.test)
        for j in tableau.test.candidates[first:end]:
            k = tableau.nonbasic[j]
            place(tableau, j, tableau.upper[k] if sign * entries[r, j] > 0 else tableau.lower[k])
        if c == NONE:
            drop_if_line(tableau, r)
            return False
        exchange(entries[: counts[HEIGHT]], tableau.basic, tableau.nonbasic, r, c)
        place(tableau, c, limit)
        drop_if_line(tableau, r)
        counts[PIVOTS] += 1
        counts[AGE] += 1
    return False
