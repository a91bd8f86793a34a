"""A policy and a bound from an iterate, with no solver: a repair down the tree, and one up it."""

import math
from typing import NamedTuple

import numpy as np

from distsp import interrupts
from distsp.arrays import Floats
from distsp.certificate.policy import Policy
from distsp.kernels.splitting import terms
from distsp.kernels.splitting.dual_value import dual_value
from distsp.kernels.splitting.repair import project_nodes
from distsp.methods.splitting.form import TreeForm

ROW_TOLERANCE = 2e-7  # within that of the policy's check
FINEST_TOLERANCE = 1e-11  # quantity units, which rounding still allows
DUAL_SUM = 1e3  # ordinary costs: a generous guess at the sum of the rows' duals
WORK_A_LOOK = 2**18  # at the clock, while nodes are repaired
DUAL_PASSES = 300  # over a node's rows, after which its duals are taken as beyond repair
FARKAS = 1e-6  # of the terms' size: well above what rounding could fake


class TreeBound(NamedTuple):
    value: float
    loss: float  # to distant bounds that reduced costs still point towards
    size: float


def repair(tree: TreeForm, weights: list[Floats], x: list[Floats], allowed: float) -> float:
    """Move x, in place, to a policy. Returns its cost, infinite if some node could not be mended.

    Where x lies outside its box, it stays at the bound as long as other entries can move instead.
    The rows are met so closely that missing them saves far less than the `allowed` gap.
    """
    problem, is_mended = tree.problem, True
    finest = FINEST_TOLERANCE * problem.quantity_unit
    harmless = max(allowed / (DUAL_SUM * problem.ordinary_cost), finest)
    tolerance = min(ROW_TOLERANCE * min(problem.quantity_unit, 1.0), harmless)
    for (stage, states), own, weight in tree.comm.paced(
        zip(tree.descending(x), x, weights, strict=True)
    ):
        limits = stage.limits - stage.coupling.times(states.T).T if stage.count else stage.limits
        starts, rows, values = stage.by_column
        matrix = starts, np.argsort(stage.row_order)[rows], values, stage.envelope
        ordered = np.ascontiguousarray(limits[stage.row_order])
        given = stage.terms[0], stage.terms[1], stage.terms[2], *matrix, weight, ordered
        step = max(1, WORK_A_LOOK // (stage.size + stage.stage.rows**2))
        for first in range(0, stage.count, step):
            is_mended = is_mended and not interrupts.is_time_up(tree.comm.timers.deadline)
            span = first, min(first + step, stage.count)
            is_mended = is_mended and project_nodes(*given, tolerance, *span, own)
        tree.share.spread(stage.t, own.T)
    tree.comm.require_time()
    return math.inf if tree.comm.any(not is_mended) else cost_of(tree, x)


def cost_of(tree: TreeForm, x: list[Floats]) -> float:
    """The expected cost of x, whether or not it meets the rows."""
    pairs = zip(tree.stages, x, strict=True)
    total = sum(terms.cost(s.terms, s.chances, own) + s.constant for s, own in pairs)
    for (stage, states), own in (
        zip(tree.descending(x), x, strict=True) if tree.has_products else ()
    ):
        if stage.count:
            local = np.vstack([states, own]).T
            total += stage.chances @ (stage.hessian.times(local) * local).sum(axis=1) / 2
    return float(tree.comm.reduce(total))


def policy_of(tree: TreeForm, x: list[Floats]) -> Policy:
    policy = Policy.blank(tree.problem, tree.share.scenarios)
    for decisions, own in zip(policy.decisions, x, strict=True):
        decisions[:] = own[: decisions.shape[1]].T
    return policy


def dual_bound(
    tree: TreeForm,
    weights: list[Floats],
    z: list[Floats],
    duals: list[Floats],
    has_costs: bool = True,
) -> TreeBound:
    """Weak duality, with products of several entries linearised at z. Mends the duals in place.

    With no costs, a positive value proves that the problem is infeasible.
    """
    problem, figures = tree.problem, np.zeros(3)
    unit = problem.ordinary_cost if has_costs else _largest(tree, duals)
    is_curved = has_costs and tree.has_products
    states = [own for _, own in tree.descending(z)] if is_curved else []
    future = np.zeros((0, tree.stages[-1].count))
    for stage, weight, own, y in tree.comm.paced(
        reversed(list(zip(tree.stages, weights, z, duals, strict=True)))
    ):
        gradient = np.zeros((stage.fixed + stage.size, stage.count))
        gradient[stage.outgoing] = future
        if is_curved and stage.count:
            local = np.vstack([states[stage.t], own]).T
            slopes = stage.hessian.times(local)
            gradient += slopes.T
            figures[0] -= stage.chances @ (slopes * local).sum(axis=1) / 2
        matrix = stage.matrix
        squares = matrix.values[0] ** 2 / weight[matrix.columns]
        spans = np.bincount(matrix.rows, squares, stage.stage.rows)
        given = stage.terms, *stage.by_column, 1 / np.where(spans > 0, spans, 1.0), stage.limits
        point = stage.chances, own, gradient[stage.fixed :], problem.quantity_unit, unit
        figures += dual_value(*given, *point, has_costs, DUAL_PASSES, y)
        figures[0] += has_costs * stage.constant
        tree.share.spread(stage.t, y.T)
        if stage.t:
            slopes = gradient[: stage.fixed]
            if stage.count:
                slopes -= stage.coupling.transposed_times(y.T).T
            future = tree.to_parents(stage.t, slopes)
            tree.share.combine(stage.t - 1, future.T)
    value, loss, size = tree.comm.reduce(figures).tolist()
    is_proven = math.isfinite(value)
    return TreeBound(value, loss, size) if is_proven else TreeBound(-math.inf, math.inf, 0)


def proves_infeasible(
    tree: TreeForm, weights: list[Floats], z: list[Floats], ray: list[Floats]
) -> bool:
    """Whether a ray is one along which the duals of an infeasible problem grow."""
    least = FARKAS * _largest(tree, ray) * tree.problem.quantity_unit
    found = dual_bound(tree, weights, z, ray, has_costs=False)
    return found.value > max(FARKAS * found.size, least)


def _largest(tree: TreeForm, arrays: list[Floats]) -> float:
    return float(tree.comm.reduce(max(np.abs(own).max(initial=0.0) for own in arrays), "max"))
