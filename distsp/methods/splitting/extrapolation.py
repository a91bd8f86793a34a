"""Safeguarded Anderson acceleration for long vectors.

It acts once in several steps, on their combined move, and keeps its history in single precision.
So it costs a fraction of a step in time, and a few vectors in memory.
"""

import numpy as np

from distsp.arrays import Floats
from distsp.parallel.communicator import Communicator

PERIOD, MEMORY = 5, 5
RIDGE = 1e-6
TOLERATED_GROWTH = 2.0  # of the residual just after an extrapolation, before that is undone


class Extrapolation:
    def __init__(self, point: Floats, scale: np.ndarray, comm: Communicator) -> None:
        """Changes `point` in place. Lengths are those of its layers times `scale`."""
        self._point, self._scale, self._comm = point, scale, comm
        self._anchor, self._plain = point.copy(), np.empty_like(point)
        self._move = np.empty(point.shape, np.float32)
        self._changes, self._shifts = np.empty((2, MEMORY, point.size), np.float32)
        self._gram = np.zeros((MEMORY, MEMORY))
        self._steps = self._periods = 0
        self._limit = np.inf

    def restart(self, scale: np.ndarray) -> None:
        self._scale, self._anchor[:] = scale, self._point
        self._steps, self._periods, self._limit = 0, 0, np.inf

    def after_step(self, residual: float) -> None:
        if residual > self._limit:
            self._point[:] = self._plain
            self.restart(self._scale)
            return
        self._steps, self._limit = self._steps + 1, np.inf
        if self._steps % PERIOD == 0:
            self._extrapolate(residual)

    def _extrapolate(self, residual: float) -> None:
        point, count, slot = self._point, min(self._periods, MEMORY), (self._periods - 1) % MEMORY
        move = np.subtract(point, self._anchor, out=np.empty_like(self._move), casting="same_kind")
        move *= self._scale
        if count:
            np.subtract(move.ravel(), self._move.ravel(), out=self._changes[slot])
            np.subtract(
                point.ravel(), self._plain.ravel(), out=self._shifts[slot], casting="same_kind"
            )
        self._move, self._plain[:], self._periods = move, point, self._periods + 1
        if count:
            changes = self._changes[:count]
            row, target = self._comm.reduce([changes @ changes[slot], changes @ move.ravel()])
            self._gram[slot, :count] = self._gram[:count, slot] = row
            gram = self._gram[:count, :count]
            ridge = RIDGE * (np.trace(gram) + (PERIOD * residual) ** 2)
            if 0 < ridge < np.inf:
                weights = np.linalg.solve(gram + ridge * np.eye(count), target)
                point -= (weights.astype(np.float32) @ self._shifts[:count]).reshape(point.shape)
                self._limit = TOLERATED_GROWTH * residual
        self._anchor[:] = point
