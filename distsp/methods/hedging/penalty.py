"""Choosing ρ: one value for each hedged column of each stage.

It is the same at all of a stage's nodes. Within a node it must be, or multipliers would not average
to zero; across nodes it lets bundles of one shape share one Hessian.
"""

from collections.abc import Sequence

import numpy as np

from distsp.arrays import Floats
from distsp.solvers.interface import Solutions
from distsp.subproblems.bundles import Bundles

FLOOR = 0.1  # of the typical column, so that no column's own zero decides its ρ
# An update is a root of the residuals' ratio, and is limited, so that ρ does not oscillate.
POWER, MAX_FACTOR = 0.25, 4.0
MAX_DRIFT = 1e6  # from the first ρ, beyond which proximal problems are ill-conditioned
NEGLIGIBLE = 1e-7  # of the largest value: the solvers' noise


def first_penalty(
    bundles: Bundles, given: float | None, values: Floats, x: Floats, z: Floats
) -> Floats:
    """What the model suggests for a column, or else the given ρ, or else one from the data. The
    first two are in the user's units."""
    squares = bundles.problem.column_units[bundles.hedged] ** 2
    rho = given * squares if given else _from_data(bundles, values, x, z)
    if (suggested := bundles.problem.suggested_rho) is None:
        return rho
    return np.where(suggested[bundles.hedged] > 0, suggested[bundles.hedged] * squares, rho)


def _from_data(bundles: Bundles, values: Floats, x: Floats, z: Floats) -> Floats:
    """A column's price over its quantity, as seen when each bundle is solved on its own.

    This extends the rule of Watson and Woodruff, Progressive hedging innovations for a class of
    stochastic mixed-integer resource allocation problems, to columns with no cost of their own.
    """
    costs = np.concatenate([values.cost[0] for values in bundles.problem.first_scenario])
    value, spread, size = np.sqrt(bundles.consensus.mean_squares(values, x - z, z))
    price = np.maximum(value, np.abs(costs[bundles.hedged]))
    quantity = np.maximum(spread, FLOOR * size)
    typical_price = _typical(price, default=_typical(np.abs(costs), default=1.0))
    typical_quantity = _typical(quantity, default=1.0)
    unused = quantity <= NEGLIGIBLE * quantity.max(initial=0.0)
    quantity = np.where(unused, typical_quantity, np.maximum(quantity, FLOOR * typical_quantity))
    return np.maximum(price, FLOOR * typical_price) / quantity


def balanced_penalty(rho: Floats, first: Floats, disagreement: Floats, movement: Floats) -> Floats:
    """Raise ρ where bundles disagree more than their mean moves, and lower it in the reverse case.

    Both arguments are sums of squares over the steps since the last update.
    """
    primal, dual = rho * disagreement, rho * movement
    tiny = NEGLIGIBLE**2 * (primal + dual).mean() + np.finfo(float).tiny
    ratio = (primal + FLOOR * primal.mean() + tiny) / (dual + FLOOR * dual.mean() + tiny)
    factor = np.clip(ratio**POWER, 1 / MAX_FACTOR, MAX_FACTOR)
    return np.clip(rho * factor, first / MAX_DRIFT, first * MAX_DRIFT)


def later_values(bundles: Bundles, solutions: Sequence[Solutions]) -> Floats:
    """What a unit of each hedged column is worth to the rows of later stages."""
    problem, values = bundles.problem, []
    for family, found in zip(bundles.families, solutions, strict=True):
        duals = np.where(np.isfinite(found.bound)[:, None], found.duals, 0.0)
        matrix, shape = family.programs.matrix, family.subtrees
        row_stages = np.searchsorted(shape.row_starts(problem), matrix.rows, side="right")
        column_stages = np.searchsorted(shape.column_starts(problem), matrix.columns, side="right")
        later = matrix.with_values(matrix.values * (row_stages > column_stages))
        values.append(later.transposed_times(duals))
    return bundles.table(values)


def _typical(sizes: Floats, default: float) -> float:
    present = sizes[sizes > NEGLIGIBLE * sizes.max(initial=0.0)]
    return float(np.exp(np.log(present).mean())) if len(present) else default
