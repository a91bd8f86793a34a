"""A dual feasible start: the tableau of a node's last basis, with an outcome's data."""

import math

from distsp.arrays import Floats
from distsp.kernels.declare import inlined, subroutine
from distsp.kernels.stages.pivots import OPTIMALITY, add_line, add_to, drop_if_line, place
from distsp.kernels.stages.tables import (
    AGE,
    COST,
    HAS_CUT,
    HEIGHT,
    NONE,
    QUANTITY,
    THETA,
    Nodes,
    Stage,
    Tableau,
)
from distsp.kernels.tableau import exchange

STABLE_PIVOT = 1e-7
BOX = 1e7  # quantity units: where a variable waits whose reduced cost points to no bound


@subroutine
def keep_basis(nodes: Nodes, node: int, tableau: Tableau) -> None:
    is_basic = nodes.is_basic[node]
    for k in range(len(is_basic)):
        is_basic[k] = True
    for k in tableau.nonbasic:
        if k < len(is_basic):
            is_basic[k] = False
    for line, slot in enumerate(tableau.slots):
        nodes.binding[node, line] = slot


@subroutine
def rebuild(
    stage: Stage, outcome: int, nodes: Nodes, node: int, tableau: Tableau, is_cold: bool
) -> None:
    """From the basis of all rows, exchange towards the node's last as far as that is stable."""
    entries, basic, counts = tableau.entries, tableau.basic, tableau.counts
    n = len(tableau.at)
    m = stage.row_lower.shape[1]
    values = stage.values[outcome % len(stage.values)]
    for i in range(1 + m):
        basic[i] = n + i - 1
        for j in range(n):
            entries[i, j] = 0.0
    for j in range(n):
        tableau.nonbasic[j] = j
        for e in range(stage.starts[j], stage.starts[j + 1]):
            entries[1 + stage.rows[e], j] = values[e]
    for i in range(m):
        for j in range(n):
            tableau.matrix[i, j] = entries[1 + i, j]
    for line in range(len(tableau.slots)):
        tableau.slots[line] = NONE
    counts[HEIGHT], counts[AGE], is_basic = 1 + m, 0, nodes.is_basic[node]
    intercepts, groups, used_at = nodes.intercepts[node], nodes.groups[node], nodes.used_at[node]
    for slot in nodes.binding[node]:
        if not is_cold and 0 <= slot < len(intercepts) and intercepts[slot] > -math.inf:
            add_line(stage, nodes, node, slot, tableau)
    for c in range(0 if is_cold else n):
        r, largest = NONE, STABLE_PIVOT
        for i in range(1, counts[HEIGHT] if is_basic[c] else 0):
            is_wanted = basic[i] < n or (basic[i] < n + m and is_basic[basic[i]])
            if not is_wanted and abs(entries[i, c]) > largest:
                r, largest = i, abs(entries[i, c])
        if r != NONE:
            exchange(entries[: counts[HEIGHT]], basic, tableau.nonbasic, r, c)
    for i in range(counts[HEIGHT] - 1, 0, -1):
        drop_if_line(tableau, i)
    latest = NONE
    for slot in range(len(intercepts) if stage.units[THETA] else 0):
        if intercepts[slot] > -math.inf and groups[slot] >= 0:
            latest = slot if latest == NONE or used_at[slot] > used_at[latest] else latest
            if tableau.nonbasic[n - 1] != n - 1:
                break
    counts[HAS_CUT] = latest != NONE
    if latest != NONE and tableau.nonbasic[n - 1] == n - 1:  # θ is free, so it must be basic
        r = add_line(stage, nodes, node, latest, tableau)
        if r != NONE and entries[r, n - 1] != 0:
            exchange(entries[: counts[HEIGHT]], basic, tableau.nonbasic, r, n - 1)
        elif r != NONE:
            drop_if_line(tableau, r)


@inlined
def price(stage: Stage, outcome: int, tableau: Tableau) -> None:
    cost, reduced = stage.cost[outcome % len(stage.cost)], tableau.entries[0]
    for c, k in enumerate(tableau.nonbasic):
        reduced[c] = cost[k] if k < len(cost) else 0.0
    for i in range(1, tableau.counts[HEIGHT]):
        k = tableau.basic[i]
        if k < len(cost) and cost[k] != 0:
            add_to(reduced, cost[k], tableau.entries[i])


@inlined
def load_bounds(stage: Stage, outcome: int, state: Floats, tableau: Tableau) -> bool:
    """Load an outcome's bounds, with the state fixed. False if some cross."""
    lower, upper, n, is_open = tableau.lower, tableau.upper, len(tableau.at), True
    least, most = stage.lower[outcome % len(stage.lower)], stage.upper[outcome % len(stage.upper)]
    for j in range(n):
        lower[j], upper[j] = least[j], most[j]
    least = stage.row_lower[outcome % len(stage.row_lower)]
    most = stage.row_upper[outcome % len(stage.row_upper)]
    for i in range(len(least)):
        lower[n + i], upper[n + i] = least[i], most[i]
    for k in range(n + len(least)):
        is_open &= (lower[k] <= upper[k]) & (lower[k] < math.inf) & (upper[k] > -math.inf)
    for k in range(n + len(least), len(upper)):
        upper[k] = math.inf
    for j in range(len(state)):
        lower[j] = upper[j] = state[j]
    if stage.units[THETA] and not tableau.counts[HAS_CUT]:
        lower[n - 1] = upper[n - 1] = 0.0
    return is_open


@inlined
def shift_limits(stage: Stage, outcome: int, state: Floats, tableau: Tableau) -> bool:
    """All that an LP needs whose costs and bounds are those of the last, which was solved. False
    if that will not do."""
    lower, upper, n, is_done = tableau.lower, tableau.upper, len(tableau.at), True
    least = stage.row_lower[outcome % len(stage.row_lower)]
    most = stage.row_upper[outcome % len(stage.row_upper)]
    for i in range(len(least)):
        lower[n + i], upper[n + i] = least[i], most[i]
        is_done &= (least[i] <= most[i]) & (least[i] < math.inf) & (most[i] > -math.inf)
    for j in range(len(state)):
        lower[j] = upper[j] = state[j]
    for c, k in enumerate(tableau.nonbasic):
        if k >= n or k < len(state):
            value = upper[k] if tableau.entries[0, c] < 0 else lower[k]
            is_done &= abs(value) < math.inf
            place(tableau, c, value)
    return is_done


@inlined
def place_nonbasics(stage: Stage, tableau: Tableau) -> bool:
    """Put each at the bound that its reduced cost asks for. Tells whether a box had to stand in
    for some that are missing."""
    lower, upper, is_boxed = tableau.lower, tableau.upper, False
    for c, k in enumerate(tableau.nonbasic):
        reduced = tableau.entries[0, c]
        value = upper[k] if reduced < 0 else lower[k]
        if abs(value) == math.inf:
            other = lower[k] if reduced < 0 else upper[k]
            value = other if abs(other) < math.inf else 0.0
            if abs(reduced) > 10 * OPTIMALITY * stage.units[COST]:
                value -= math.copysign(BOX * stage.units[QUANTITY] + 2 * abs(value), reduced)
                is_boxed = True
                lower[k], upper[k] = (lower[k], value) if reduced < 0 else (value, upper[k])
        place(tableau, c, value)
    return is_boxed
