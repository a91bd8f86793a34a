"""The passes of a Newton step over a rank's scenarios.

The Cholesky factor is computed a row at a time, as in Davis, Direct methods for sparse linear
systems.
"""

import math
from typing import Any

import numpy as np

from distsp.arrays import Floats
from distsp.kernels.arrays import Floats1, Floats2, Indices
from distsp.kernels.declare import kernel, outlined, view
from distsp.kernels.interior.tables import Blocks, Factor, Residuals, Vectors

DEPENDENT = 1e-15  # of a row's diagonal: the least pivot, since a smaller one is only rounding
VANISHED = 1e-100  # entries decay along a time series, and denormal numbers are very slow


@view
def _row(table: Any, i: int) -> Any:
    return table[min(i, len(table) - 1)]


@kernel
def measure(
    blocks: Blocks, x: Floats1, at: Vectors, found: Residuals, taken: Floats1
) -> tuple[float, float, float, float]:
    """Fill the residuals, and add to `taken` what the duals take from the first stage's costs.
    Returns the cost, Σ s·z, and the largest primal and dual residuals."""
    (starts, rows), (firsts, partners) = blocks.by_column, blocks.partners
    total = products = primal = dual = 0.0
    for i in range(len(at.v)):
        v = at.v[i]
        y = at.y[i]
        s = at.s[i]
        z = at.z[i]
        equations = found.equations[i]
        bounds = found.bounds[i]
        values = _row(blocks.values, i)
        cost = _row(blocks.cost, i)
        links = _row(blocks.link_values, i)
        signs = _row(blocks.signs, i)
        slopes = _row(blocks.slopes, i)
        limits = _row(blocks.limits, i)
        right, is_fixed = _row(blocks.right, i), _row(blocks.is_fixed, i)
        for k in range(len(y)):
            equations[k] = right[k]
        for e in range(len(links)):
            equations[blocks.link_rows[e]] -= links[e] * x[blocks.link_columns[e]]
            taken[blocks.link_columns[e]] += links[e] * y[blocks.link_rows[e]]
        for j in range(len(v)):
            left, value = cost[j], v[j]
            for e in range(starts[j], starts[j + 1]):
                equations[rows[e]] -= values[e] * value
                left -= values[e] * y[rows[e]]
            for k in range(firsts[j], firsts[j + 1]):
                residual = limits[k] + s[k] - signs[k] * value
                if slopes[k] != 0:
                    residual -= slopes[k] * x[partners[k]]
                    taken[partners[k]] += slopes[k] * z[k]
                left, products, bounds[k] = left - signs[k] * z[k], products + s[k] * z[k], residual
                primal = max(primal, abs(residual))
            found.costs[i, j] = left = 0.0 if is_fixed[j] else left
            total, dual = total + cost[j] * value, max(dual, abs(left))
        for k in range(len(y)):
            primal = max(primal, abs(equations[k]))
    return total, products, primal, dual


@outlined
def _fold_bounds(blocks: Blocks, factor: Factor, i: int, shift: float, schur: Floats) -> None:
    """The bounds' part of the Schur complement is a sum over pairs, in which nothing cancels."""
    (starts, rows), (firsts, partners) = blocks.by_column, blocks.partners
    values, signs, slopes = _row(blocks.values, i), _row(blocks.signs, i), _row(blocks.slopes, i)
    weights, border, is_fixed = factor.weights[i], factor.border[i], _row(blocks.is_fixed, i)
    for j in range(len(is_fixed)):
        total = shift
        for k in range(firsts[j], firsts[j + 1]):
            total += weights[k]
        factor.diagonal[i, j] = inverse = 0.0 if is_fixed[j] else 1 / total
        for k in range(firsts[j], firsts[j + 1]):
            if slopes[k] == 0:
                continue
            share, own, p = weights[k] * inverse, signs[k] * slopes[k], partners[k]
            for e in range(starts[j], starts[j + 1]):
                border[rows[e], p] -= values[e] * share * own
            square = shift * own * own
            for other in range(firsts[j], firsts[j + 1]):
                theirs, weight = signs[other] * slopes[other], weights[other]
                if theirs == 0:
                    square += weight * own * own
                elif partners[other] == p:
                    square += weight * (own - theirs) ** 2 / 2
                else:
                    square += weight * own * own
                    schur[p, partners[other]] -= share * weight * own * theirs
            schur[p, p] += share * square


@outlined
def _cholesky(
    blocks: Blocks, factor: Factor, i: int, shift: float, ends: Indices, work: Floats
) -> None:
    """Each row of L, and with it that row of the border."""
    (column_starts, rows), (starts, indices) = blocks.by_column, factor.by_column
    entries, diagonal, border = _row(blocks.values, i), factor.diagonal[i], factor.border[i]
    values, inverse_pivots = factor.values[i], factor.inverse_pivots[i]
    for k in range(len(inverse_pivots)):
        ends[k], target = starts[k], border[k]
        for e in range(blocks.by_row.starts[k], blocks.by_row.starts[k + 1]):
            j, place = blocks.by_row.indices[e], blocks.places[e]
            scale = entries[place] * diagonal[j]
            for f in range(column_starts[j], np.uint32(place + 1)):
                work[rows[f]] += scale * entries[f]
        pivot, size, work[k] = work[k] + shift, work[k], 0.0
        for e in range(factor.by_row.starts[k], factor.by_row.starts[k + 1]):
            c = factor.by_row.indices[e]
            value, work[c], source = work[c] * inverse_pivots[c], 0.0, border[c]
            value = value if abs(value) > VANISHED else 0.0
            for f in range(starts[c], ends[c]):
                work[indices[f]] -= values[f] * value
            pivot, values[ends[c]] = pivot - value * value, value
            ends[c] += 1
            for p in range(len(target)):
                target[p] -= value * source[p]
        inverse_pivots[k] = inverse = 1 / math.sqrt(max(pivot, DEPENDENT * size, shift))
        for p in range(len(target)):
            target[p] = target[p] * inverse if abs(target[p]) > VANISHED else 0.0


@kernel
def factorise(
    blocks: Blocks,
    at: Vectors,
    factor: Factor,
    first: int,
    last: int,
    primal_shift: float,
    dual_shift: float,
    ends: Indices,
    work: Floats1,
    schur: Floats2,
) -> None:
    """Some scenarios' factors. The Schur complement still lacks their borders' squares."""
    for i in range(first, last):
        border, links, weights = factor.border[i], _row(blocks.link_values, i), factor.weights[i]
        for k in range(len(weights)):
            weights[k] = at.z[i, k] / at.s[i, k]
        for k in range(border.shape[0]):
            for p in range(border.shape[1]):
                border[k, p] = 0.0
        for e in range(len(links)):
            border[blocks.link_rows[e], blocks.link_columns[e]] = links[e]
        _fold_bounds(blocks, factor, i, primal_shift, schur)
        _cholesky(blocks, factor, i, dual_shift, ends, work)


@kernel
def reduce(
    blocks: Blocks,
    factor: Factor,
    residuals: Residuals,
    pulls: Floats2,
    step: Vectors,
    right: Floats1,
) -> None:
    """Begin a step with Δz = pull − weight·(Δs + residual), as if Δx were zero. Adds to the
    right-hand side for Δx."""
    (starts, rows), (firsts, partners) = blocks.by_column, blocks.partners
    for i in range(len(pulls)):
        values = _row(blocks.values, i)
        signs = _row(blocks.signs, i)
        slopes = _row(blocks.slopes, i)
        pull, weights, dv, dy = pulls[i], factor.weights[i], step.v[i], step.y[i]
        for k in range(len(dy)):
            dy[k] = residuals.equations[i, k]
        for j in range(len(dv)):
            force = -residuals.costs[i, j]
            for k in range(firsts[j], firsts[j + 1]):
                force += signs[k] * pull[k]
            dv[j] = free = factor.diagonal[i, j] * force
            for e in range(starts[j], starts[j + 1]):
                dy[rows[e]] -= values[e] * free
            for k in range(firsts[j], firsts[j + 1]):
                if slopes[k] != 0:
                    right[partners[k]] += slopes[k] * (pull[k] - weights[k] * signs[k] * free)
        lower, (heads, indices) = factor.values[i], factor.by_column
        for k in range(len(dy)):
            dy[k] = value = dy[k] * factor.inverse_pivots[i, k]
            for e in range(heads[k], heads[k + 1]):
                dy[indices[e]] -= lower[e] * value


@kernel
def complete(
    blocks: Blocks,
    factor: Factor,
    residuals: Residuals,
    pulls: Floats2,
    dx: Floats1,
    at: Vectors,
    step: Vectors,
) -> tuple[float, float]:
    """Finish the step, whose Δy has lost the border's part already. Returns the fastest falls of
    the s and of the z, as shares of them."""
    (starts, rows), (firsts, partners) = blocks.by_column, blocks.partners
    primal = dual = 0.0
    for i in range(len(pulls)):
        values = _row(blocks.values, i)
        signs = _row(blocks.signs, i)
        slopes = _row(blocks.slopes, i)
        pull = pulls[i]
        weights = factor.weights[i]
        bounds = residuals.bounds[i]
        s = at.s[i]
        z = at.z[i]
        dv, dy, ds, dz = step.v[i], step.y[i], step.s[i], step.z[i]
        lower, (heads, indices) = factor.values[i], factor.by_column
        for k in range(len(dy) - 1, -1, -1):
            value = dy[k]
            for e in range(heads[k], heads[k + 1]):
                value -= lower[e] * dy[indices[e]]
            dy[k] = value * factor.inverse_pivots[i, k]
        for j in range(len(dv)):
            force = 0.0
            for e in range(starts[j], starts[j + 1]):
                force += values[e] * dy[rows[e]]
            for k in range(firsts[j], firsts[j + 1]):
                ds[k] = moved = slopes[k] * dx[partners[k]]
                force -= signs[k] * weights[k] * moved
            dv[j] = change = dv[j] + factor.diagonal[i, j] * force
            for k in range(firsts[j], firsts[j + 1]):
                moved = ds[k] + signs[k] * change
                ds[k], dz[k] = moved - bounds[k], pull[k] - weights[k] * moved
                if -ds[k] > primal * s[k]:
                    primal = -ds[k] / s[k]
                if -dz[k] > dual * z[k]:
                    dual = -dz[k] / z[k]
    return primal, dual


@kernel
def aim_at_zero(at: Vectors, weights: Floats2, residuals: Floats2, pulls: Floats2) -> None:
    for i in range(len(pulls)):
        for k in range(pulls.shape[1]):
            pulls[i, k] = weights[i, k] * residuals[i, k] - at.z[i, k]


@kernel
def aim_at_target(at: Vectors, predictor: Vectors, target: float, pulls: Floats2) -> None:
    """Add the target for each s·z, less the product that the predictor overlooks."""
    for i in range(len(pulls)):
        s, z, ds, dz, pull = at.s[i], at.z[i], predictor.s[i], predictor.z[i], pulls[i]
        for k in range(len(pull)):
            pull[k] += (target - ds[k] * dz[k]) / s[k] * (z[k] > 0)


@kernel
def aim_at_range(
    at: Vectors,
    step: Vectors,
    primal: float,
    dual: float,
    least: float,
    most: float,
    pulls: Floats2,
) -> None:
    """Add what brings each s·z into the range, after a step of these lengths."""
    for i in range(len(pulls)):
        s, z, ds, dz, pull = at.s[i], at.z[i], step.s[i], step.z[i], pulls[i]
        for k in range(len(pull)):
            product = (s[k] + primal * ds[k]) * (z[k] + dual * dz[k])
            pull[k] += max(min(max(product, least), most) - product, -most) / s[k] * (z[k] > 0)


@kernel
def add_to(table: Floats2, change: Floats2, length: float) -> None:
    for i in range(len(table)):
        for k in range(table.shape[1]):
            table[i, k] += length * change[i, k]
