"""Anderson acceleration of a fixed-point iteration whose vectors are spread over the ranks.

The regularisation follows Fu, Zhang and Boyd, Anderson Accelerated Douglas-Rachford Splitting.
"""

from dataclasses import dataclass

import numpy as np

from distsp.arrays import Floats
from distsp.parallel.communicator import Communicator

MEMORY = 10
RELAXATION = 1.8
REGULARISATION = 1e-6
TOLERATED_GROWTH = 2.0  # of the residual at an extrapolated point, before it is abandoned


@dataclass(frozen=True)
class Trail:
    """Recent points and their residuals, oldest first."""

    points: tuple[Floats, ...] = ()
    residuals: tuple[Floats, ...] = ()
    residual_norm: float = np.inf  # of the latest


def accelerate(
    trail: Trail, point: Floats, residual: Floats, norm: float, scale: Floats, comm: Communicator
) -> tuple[Floats, Trail]:
    """The next point, where the plain iteration would go to point + residual.

    Lengths are those of vectors times `scale`, and `norm` is the residual's.
    """
    if len(trail.points) > 1 and norm > TOLERATED_GROWTH * trail.residual_norm:
        return trail.points[-1] + trail.residuals[-1], Trail()
    trail = Trail((*trail.points[-MEMORY:], point), (*trail.residuals[-MEMORY:], residual), norm)
    relaxed = point + RELAXATION * residual
    count = len(trail.points) - 1
    if not count:
        return relaxed, trail
    moves, changes = np.diff(trail.points, axis=0), np.diff(trail.residuals, axis=0)
    scaled = (changes * scale).reshape(count, point.size)
    move_lengths = ((moves * scale).reshape(count, point.size) ** 2).sum(axis=1)
    own = np.column_stack([scaled @ scaled.T, scaled @ (residual * scale).ravel(), move_lengths])
    sums = comm.reduce(own)
    gram, target = sums[:, :count], sums[:, count]
    ridge = REGULARISATION * (np.trace(gram) + sums[:, -1].sum()) / count
    if not ridge > 0:
        return relaxed, trail
    weights = np.linalg.solve(gram + ridge * np.eye(count), target)
    return relaxed - np.tensordot(weights, moves + RELAXATION * changes, 1), trail
