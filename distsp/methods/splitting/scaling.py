"""The weights of the proximal terms: one for each entry of each stage."""

import numpy as np

from distsp.arrays import Floats, offsets
from distsp.methods.splitting.form import TreeForm
from distsp.methods.splitting.riccati import Riccati
from distsp.sparse import SparseStack

RUIZ_PASSES = 8  # each halves the exponent of the imbalance
EQUATION_FACTOR = 30.0  # on a soft row that is an equation, and so always binds
# Weights follow small powers of the measured ratios, within limits, so that they do not oscillate.
COMMON_POWER, OWN_POWER, FLOOR = 0.25, 0.3, 0.01
WORTHWHILE_CHANGE, MOST_CHANGE, MOST_DRIFT = 1.3, 10.0, 1e4


def equilibrated(tree: TreeForm) -> tuple[list[Floats], float]:
    """Ruiz's scaling of one scenario's matrix, and a first ρ: a typical cost over a typical
    size."""
    problem = tree.problem
    shape = problem.column_starts[-1]
    row_starts = offsets([stage.rows for stage in problem.stages])
    i = np.concatenate([row_starts[t] + s.matrix.rows for t, s in enumerate(problem.stages)])
    j = np.concatenate([stage.matrix.columns for stage in problem.stages])
    entries = np.abs(np.concatenate([values.matrix[0] for values in problem.first_scenario]))
    matrix = SparseStack.from_entries((row_starts[-1], shape), (i, j, entries[None]))
    rows, columns = np.ones(matrix.shape[0]), np.ones(shape)
    for _ in range(RUIZ_PASSES):
        sizes = matrix.values[0] * rows[matrix.rows] * columns[matrix.columns]
        for scales, at in ((rows, matrix.rows), (columns, matrix.columns)):
            largest = np.zeros(len(scales))
            np.maximum.at(largest, at, sizes)
            scales /= np.sqrt(np.where(largest > 0, largest, 1.0))
    by_stage = np.split(rows, row_starts[1:])
    weights = []
    for stage, own, scales in zip(
        tree.stages, np.split(columns, problem.column_starts[1:]), by_stage, strict=False
    ):
        factors = np.where(stage.is_equation, EQUATION_FACTOR, 1.0)
        weights.append(np.append(own**-2.0, (scales**2 * factors)[stage.soft]))
    costs = np.abs(np.concatenate([values.cost[0] for values in problem.first_scenario])) * columns
    price = float(np.median(costs[costs > 0])) if costs.any() else 1.0
    return weights, price / problem.quantity_unit


def uniform_for_user(tree: TreeForm) -> list[Floats]:
    """The weights that are all one in the user's units."""
    problem, weights, first_row = tree.problem, [], 0
    columns = np.split(problem.column_units, problem.column_starts[1:-1])
    for stage, given, own in zip(tree.stages, problem.as_given.stages, columns, strict=True):
        rows = np.ones(stage.stage.rows)
        if problem.units:
            rows[: given.rows] = problem.units.rows[first_row : first_row + given.rows]
        weights.append(np.append(own, rows[stage.soft]) ** 2)
        first_row += given.rows
    return weights


def preconditioned(tree: TreeForm, weights: list[Floats], c: float, rho: float) -> list[Floats]:
    """Times the diagonal of P + c²(I − P), after Pennanen and Kallio. P projects onto the null
    space of the equations, so an entry that they tie down gets more weight."""
    if c == 1:
        return weights
    diagonal = Riccati(tree, [rho * own for own in weights]).projection_diagonal()
    return [own * (free + c**2 * (1 - free)) for own, free in zip(weights, diagonal, strict=True)]


def weight_factors(
    moves: Floats, price_moves: Floats, weights: Floats, first: Floats
) -> Floats | None:
    """Factors from the mean square moves of each entry and its scaled multiplier. An entry that
    rests at a bound while its multiplier moves gets heavier. None if no change is worth a new
    factorisation."""
    primal, dual = moves * weights, price_moves * weights
    if not (primal.sum() > 0 and dual.sum() > 0):
        return None
    common = (dual.sum() / primal.sum()) ** COMMON_POWER
    own = ((dual / dual.mean() + FLOOR) / (primal / primal.mean() + FLOOR)) ** OWN_POWER
    wanted = weights * np.clip(common * own, 1 / MOST_CHANGE, MOST_CHANGE)
    factors = np.clip(wanted, first / MOST_DRIFT, first * MOST_DRIFT) / weights
    return factors if np.abs(np.log(factors)).max() > np.log(WORTHWHILE_CHANGE) else None
