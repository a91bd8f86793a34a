"""The steps of the interior-point method, over the scenarios of all ranks.

They follow Mehrotra, On the implementation of a primal-dual interior point method, and Gondzio,
Multiple centrality corrections in a primal-dual method for linear programming. Every rank solves
the small system in the first stage.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from distsp.arrays import Floats
from distsp.methods.interior.system import System
from distsp.parallel.communicator import Communicator

TO_BOUNDARY = 0.9  # of the longest step; nearer than that, the next step is short
# Of a usual weight: proximal terms, so that free columns and dependent rows leave no singularity.
SHIFT = 1e-10
CORRECTORS, LONG_STEP = 3, 0.7  # each costs a fifth of a step, so a long step is left as it is
SPREAD = 10.0  # a corrector brings each s·z within this factor of the target
RECENTRING = 0.5  # Σ s·z at a warm start, as a share of what its residuals are worth


class Measures(NamedTuple):
    objective: float
    complementarity: float  # Σ s·z, which is the gap once the iterate is feasible
    primal_residual: float  # the largest
    dual_residual: float


class Direction(NamedTuple):
    dx: Floats
    lengths: Floats  # the primal and the dual one that keep the iterate inside


class Newton:
    """Mehrotra's predictor-corrector steps. Its calls are collective."""

    def __init__(
        self, systems: list[System], cost: Floats, scale: float, comm: Communicator
    ) -> None:
        """`cost` is the first stage's, and `scale` a usual z over a usual s."""
        self.systems, self._cost, self._comm = systems, cost, comm
        self._pairs = max(float(comm.reduce(sum(own.point.z.sum() for own in systems))), 1.0)
        self._constant = float(comm.reduce(sum(own.form.constant() for own in systems)))
        self._first_shifts = SHIFT * scale, SHIFT / scale
        self.x, self.shifts = np.zeros(len(cost)), self._first_shifts

    def start(self) -> None:
        """The least-squares solutions of the primal and of the dual equations, moved inside."""
        self.x, self.shifts = np.zeros(len(self._cost)), self._first_shifts
        for own in self.systems:
            own.reset()
        self.measure()
        self._factorise()
        self._reduced[:] = 0.0
        for own in self.systems:
            own.residuals.costs[:] = 0.0
        self._move(self._predictor().dx, 1.0, 0.0)
        self.measure()
        for own in self.systems:
            own.residuals.equations[:] = own.residuals.bounds[:] = 0.0
        self._move(self._predictor().dx, 0.0, 1.0)
        usual_s = self._move_inside([own.point.s for own in self.systems])
        scale = self._move_inside([own.point.z for own in self.systems]) / usual_s
        # Penalties and far bounds make either scale too large a guide for one of the two shifts.
        self.shifts = min(self.shifts[0], SHIFT * scale), min(self.shifts[1], SHIFT / scale)

    def recentre(self) -> None:
        """Move a solution for other data inside, as far as their change is worth. Each s·z is
        raised to a common target, and mostly by its smaller factor, so that the active set is kept.
        From a point nearer the boundary, the steps that absorb the change would be short."""
        least = self.measure().complementarity
        sums = np.sum([own.sizes() for own in self.systems], axis=0)
        s, z, worth = self._comm.reduce(sums).tolist()
        for own in self.systems:
            own.raise_products(max(RECENTRING * worth, least) / self._pairs, z / s)

    def measure(self) -> Measures:
        taken = np.zeros(len(self.x))
        found = np.array([own.measure(self.x, taken) for own in self.systems])
        sums = self._comm.reduce(np.append(found[:, :2].sum(axis=0), taken))
        self._reduced, self._mean = self._cost - sums[2:], float(sums[1]) / self._pairs
        primal, dual = self._comm.reduce(found[:, 2:].max(axis=0), "max").tolist()
        objective = float(sums[0] + self._cost @ self.x) + self._constant
        return Measures(
            objective, float(sums[1]), primal, max(dual, float(np.abs(self._reduced).max()))
        )

    def priced_residual(self) -> float:
        """What the primal residuals that were last measured take off the objective."""
        pairs = [(own.point.y, own.residuals.equations) for own in self.systems]
        pairs += [(own.point.z, own.residuals.bounds) for own in self.systems]
        return abs(float(self._comm.reduce(sum(np.vdot(*pair) for pair in pairs))))

    def step(self) -> None:
        """Step from the iterate that was last measured."""
        self._factorise()
        lengths = self._predictor().lengths
        left = self._comm.reduce(sum(own.products_after(*lengths) for own in self.systems))
        target = self._mean * min(abs(float(left)) / self._pairs / (self._mean or 1.0), 1.0) ** 3
        for own in self.systems:
            own.aim_at_target(target)
        best = self._accepted(self._trial())
        for _ in range(CORRECTORS):
            if best.lengths.min() > LONG_STEP:
                break
            wanted = np.minimum(1.5 * best.lengths + 0.15, 1.0)
            for own in self.systems:
                own.aim_at_range(wanted, target / SPREAD, target * SPREAD)
            trial = self._trial()
            if trial.lengths.sum() < 1.02 * best.lengths.sum():
                break
            best = self._accepted(trial)
        self._move(best.dx, *best.lengths)

    def _move_inside(self, tables: list[Floats]) -> float:
        """Returns their usual size."""
        pairs = [
            (table, own.form.blocks.signs != 0)
            for table, own in zip(tables, self.systems, strict=True)
        ]
        total = sum(np.abs(table).sum(where=is_kept) for table, is_kept in pairs)
        mean = float(self._comm.reduce(total)) / self._pairs or 1.0
        for table, is_kept in pairs:
            np.add(np.abs(table), mean, out=table, where=is_kept)
        return mean

    def _factorise(self) -> None:
        width, shifts = len(self.x), self.shifts
        schur = np.zeros((width, width))
        for own in self.systems:
            own.factorise(shifts, schur, self._comm.timers)
        self._comm.require_time()
        schur = self._comm.reduce(schur) + shifts[0] * np.eye(width)
        self._units = 1 / np.sqrt(np.abs(schur.diagonal()))
        schur = schur * np.outer(self._units, self._units) + 1e-15 * np.eye(width)
        self._factor = scipy.linalg.lapack.dgetrf(schur)[:2]

    def _predictor(self) -> Direction:
        for own in self.systems:
            own.aim_at_zero()
        return self._accepted(self._trial())

    def _trial(self) -> Direction:
        right = np.zeros(len(self.x))
        for own in self.systems:
            own.reduce(right)
        right = (self._comm.reduce(right) - self._reduced) * self._units
        dx = scipy.linalg.lu_solve(self._factor, right, check_finite=False) * self._units
        dx = self._comm.reduce(dx * self._comm.is_first)  # the same bits on every processor
        falls = self._comm.reduce(np.max([own.complete(dx) for own in self.systems], axis=0), "max")
        return Direction(dx, TO_BOUNDARY / np.maximum(falls, TO_BOUNDARY))

    def _accepted(self, direction: Direction) -> Direction:
        for own in self.systems:
            own.accept()
        return direction

    def _move(self, dx: Floats, primal: float, dual: float) -> None:
        self.x = self.x + primal * dx
        for own in self.systems:
            own.move(primal, dual)
