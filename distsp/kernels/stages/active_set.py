"""The dual active-set method of Goldfarb and Idnani, A numerically stable dual method for solving
strictly convex quadratic programs. Proximal steps extend it to semidefinite ones, as in Arnström,
Bemporad and Axehill, A dual active-set solver for embedded quadratic programming using recursive
LDLᵀ updates. Each step is worked out from residuals, so it also mends the last one's rounding.
"""

import math

from distsp.arrays import Floats
from distsp.kernels.declare import inlined, subroutine
from distsp.kernels.stages.pivots import (
    OPTIMALITY,
    ROUNDING,
    add_to,
    most_violated,
)
from distsp.kernels.stages.tables import (
    COST,
    NONE,
    PIVOTS,
    THETA,
    TOLERANCE_SCALE,
    ActiveSet,
    Curvature,
    Nodes,
    Stage,
    Tableau,
)
from distsp.kernels.tableau import dot
from distsp.tolerances import PIVOTING_FEASIBILITY

DEPENDENT = 1e-13  # the squared distance of an image from the others' span


@subroutine
def limit_of(member: int, nodes: Nodes, node: int, tableau: Tableau) -> float:
    k, first_cut = abs(member) - 1, len(tableau.x) - len(tableau.slots)
    if k < first_cut:
        return float(tableau.lower[k] if member > 0 else -tableau.upper[k])
    is_known = k - first_cut < nodes.intercepts.shape[1]
    return float(nodes.intercepts[node, k - first_cut]) if is_known else -math.inf


@inlined
def is_equation(member: int, tableau: Tableau) -> bool:
    k = abs(member) - 1
    return bool(k < len(tableau.x) - len(tableau.slots) and tableau.lower[k] == tableau.upper[k])


@subroutine
def propose(
    member: int,
    stage: Stage,
    nodes: Nodes,
    node: int,
    tableau: Tableau,
    root: Floats,
    own: ActiveSet,
) -> bool:
    """Write a constraint after the set's last. False if only the state decides it."""
    at, k, (m, n) = own.size[0], abs(member) - 1, tableau.matrix.shape
    normal, image = own.normals[at], own.images[at]
    for j in range(n):
        normal[j], image[j] = tableau.matrix[k - n, j] if n <= k < n + m else 1.0 * (j == k), 0.0
    if k >= n + m:
        normal[n - 1] = stage.units[THETA] * (nodes.groups[node, k - n - m] >= 0)
        for i, j in enumerate(stage.outgoing):
            normal[j] -= nodes.slopes[node, i, k - n - m]
    for j in range(n):
        if normal[j] != 0:
            add_to(image, normal[j], root[j])
    if not dot(image, image) > 0:
        return False
    scale = 1 / math.sqrt(dot(image, image))
    for j in range(n):
        normal[j] *= math.copysign(scale, member)
        image[j] *= math.copysign(scale, member)
    own.members[at], own.scales[at], own.multipliers[at] = member, scale, 0.0
    own.limits[at] = scale * limit_of(member, nodes, node, tableau)
    return True


@subroutine
def admit(own: ActiveSet) -> bool:
    """Take in the proposed constraint, unless it depends on the others."""
    size = own.size[0]
    row = own.factor[size]
    for k in range(size):
        row[k] = dot(own.images[k], own.images[size]) - dot(own.factor[k, :k], row[:k])
        row[k] /= own.factor[k, k]
    rest = 1 - dot(row[:size], row[:size])
    if rest < DEPENDENT or size == len(own.centre):
        return False
    row[size], own.size[0] = math.sqrt(rest), size + 1
    return True


@subroutine
def _remove(at: int, own: ActiveSet) -> None:
    """The later constraints move up, and so does a proposed one."""
    size, factor = own.size[0] - 1, own.factor
    own.size[0] = size
    for k in range(at, size + 1):
        own.members[k], own.multipliers[k] = own.members[k + 1], own.multipliers[k + 1]
        own.limits[k], own.scales[k] = own.limits[k + 1], own.scales[k + 1]
        for j in range(len(own.centre)):
            own.normals[k, j], own.images[k, j] = own.normals[k + 1, j], own.images[k + 1, j]
        for j in range(k + 2 if k < size else 0):
            factor[k, j] = factor[k + 1, j]
    for j in range(at, size):  # Givens rotations make the factor triangular again
        length = math.hypot(factor[j, j], factor[j, j + 1])
        cosine, sine = factor[j, j] / length, factor[j, j + 1] / length
        for k in range(j, size):
            one, other = factor[k, j], factor[k, j + 1]
            factor[k, j] = cosine * one + sine * other
            factor[k, j + 1] = cosine * other - sine * one


@subroutine
def _move_multipliers(
    change: Floats, longest: float, tableau: Tableau, own: ActiveSet
) -> tuple[float, int]:
    """Finish solving for their change, and go along it until one falls to zero. Returns the
    length of that step, and the constraint that has ended it."""
    size, blocking = own.size[0], NONE
    for k in range(size - 1, -1, -1):
        change[k] /= own.factor[k, k]
        add_to(change, -change[k], own.factor[k, :k])
    for k in range(size):
        is_falling = change[k] < 0 and not is_equation(own.members[k], tableau)
        if is_falling and max(own.multipliers[k], 0.0) / -change[k] < longest:
            longest, blocking = max(own.multipliers[k], 0.0) / -change[k], k
    if longest < math.inf:
        add_to(own.multipliers, longest, change[:size])
    return longest, blocking


@inlined
def _newton_step(cost: Floats, curvature: Curvature, tableau: Tableau, own: ActiveSet) -> bool:
    """Towards the optimum with the set as equations. Tells whether it got there."""
    size, x = own.size[0], tableau.x[: len(cost)]
    residual, direction, change = own.scratch[0], own.scratch[1], own.scratch[2]
    for j in range(len(x)):
        pull = curvature.weights[j] * (x[j] - own.centre[j])
        residual[j], direction[j] = cost[j] + dot(curvature.hessian[j], x) + pull, 0.0
    for k in range(size):
        add_to(residual, -own.multipliers[k], own.normals[k])
    for j in range(len(x)):
        add_to(direction, -residual[j], curvature.root[j])
    for k in range(size):
        change[k] = own.limits[k] - dot(own.normals[k], x) - dot(own.images[k], direction)
        change[k] = (change[k] - dot(own.factor[k, :k], change[:k])) / own.factor[k, k]
    length, blocking = _move_multipliers(change, 1.0, tableau, own)
    for k in range(size):
        add_to(direction, change[k], own.images[k])
    for j in range(len(x)):
        x[j] += length * dot(curvature.root[j], direction)
    if blocking != NONE:
        _remove(blocking, own)
    return bool(blocking == NONE)


@inlined
def _make_room(tableau: Tableau, own: ActiveSet) -> bool:
    """Admit the proposed constraint in place of those that it depends on. False if none can go,
    which means that they conflict."""
    change = own.scratch[2]
    while not admit(own):
        size = own.size[0]
        for k in range(size):
            change[k] = -own.factor[size, k]
        length, blocking = _move_multipliers(change, math.inf, tableau, own)
        if blocking == NONE:
            return False
        own.multipliers[size] += length
        _remove(blocking, own)
    return True


@inlined
def _violated(
    stage: Stage, nodes: Nodes, node: int, tableau: Tableau, heights: Floats, own: ActiveSet
) -> int:
    """A member that the set lacks, or zero. Bounds and rows come before cuts."""
    (m, n), x, member = tableau.matrix.shape, tableau.x, 0
    most = PIVOTING_FEASIBILITY * stage.units[TOLERANCE_SCALE] + ROUNDING * math.sqrt(
        dot(x[:n], x[:n])
    )
    for i in range(m):
        x[n + i] = dot(tableau.matrix[i], x[:n])
    for k in range(n + m):
        excess = max(tableau.lower[k] - x[k], x[k] - tableau.upper[k])
        if excess > most:
            most, member = excess, k + 1 if x[k] < tableau.lower[k] else -k - 1
    if not member:
        slot = most_violated(stage, nodes, node, tableau, heights)[0]
        member = 0 if slot == NONE else n + m + slot + 1
    return member


@inlined
def optimise(
    stage: Stage,
    nodes: Nodes,
    node: int,
    cost: Floats,
    curvature: Curvature,
    tableau: Tableau,
    heights: Floats,
    own: ActiveSet,
) -> bool:
    """Solve the QP from any independent set, and any x that has the state. False if no optimum is
    reached."""
    x = tableau.x
    for _ in range(100 + 8 * len(cost)):
        tableau.counts[PIVOTS] += 1
        if not _newton_step(cost, curvature, tableau, own):
            continue
        member, is_held = _violated(stage, nodes, node, tableau, heights, own), False
        for k in range(own.size[0]):
            is_held |= abs(own.members[k]) == abs(member)  # by rounding, which a step will mend
        if member and not is_held:
            if not (
                propose(member, stage, nodes, node, tableau, curvature.root, own)
                and _make_room(tableau, own)
            ):
                return False
            continue
        pull = 0.0
        for j in range(len(cost)):
            pull = max(pull, curvature.weights[j] * abs(x[j] - own.centre[j]))
            own.centre[j] = x[j]
        if pull <= OPTIMALITY * stage.units[COST] and not member:
            return True
    return False
