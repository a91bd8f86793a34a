"""Safeguarded Anderson acceleration for long vectors.

It acts once in several steps, on their combined move, and keeps its history in single precision.
So it costs a fraction of a step in time, and a few vectors in memory.
"""

import numpy as np

from distsp.arrays import Floats
from distsp.parallel.communicator import Communicator

PERIOD, MEMORY = 5, 5
RIDGE = 1e-6
CHUNK = 2**14  # entries, which stay in the cache through several operations
TOLERATED_GROWTH = 2.0  # of the residual just after an extrapolation, before that is undone


class Extrapolation:
    def __init__(self, point: Floats, scale: np.ndarray, comm: Communicator) -> None:
        """Changes `point` in place. Lengths are those of its layers times `scale`."""
        self._point, self._scale, self._comm = point, scale, comm
        self._anchor, self._plain = point.copy(), np.empty_like(point)
        self._move = np.empty(point.shape, np.float32)
        self._changes, self._shifts = np.empty((2, MEMORY, *point.shape), np.float32)
        parts = [slice(start, start + CHUNK) for start in range(0, point.shape[1], CHUNK)]
        self._chunks = [(layer, part) for layer in range(len(point)) for part in parts]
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
        count, slot = min(self._periods, MEMORY), (self._periods - 1) % MEMORY
        products, weights = self._note_move(count, slot), np.zeros(count, np.float32)
        self._periods += 1
        if count:
            row, target = self._comm.reduce(products)
            self._gram[slot, :count] = self._gram[:count, slot] = row
            gram = self._gram[:count, :count]
            ridge = RIDGE * (np.trace(gram) + (PERIOD * residual) ** 2)
            if 0 < ridge < np.inf:
                weights[:] = np.linalg.solve(gram + ridge * np.eye(count), target)
                self._limit = TOLERATED_GROWTH * residual
        for layer, part in self._chunks:
            point = self._point[layer, part]
            if weights.any():
                point -= weights @ self._shifts[:count, layer, part]
            self._anchor[layer, part] = point

    def _note_move(self, count: int, slot: int) -> Floats:
        """Gives the kept changes' products with the new change, and with the move."""
        products = np.zeros((2, count))
        for layer, part in self._chunks:
            point, plain = self._point[layer, part], self._plain[layer, part]
            move = (point - self._anchor[layer, part]).astype(np.float32)
            move *= self._scale[part]
            if count:
                changes = self._changes[:count, layer, part]
                np.subtract(move, self._move[layer, part], out=changes[slot])
                self._shifts[slot, layer, part] = point - plain
                products += changes @ changes[slot], changes @ move
            self._move[layer, part], plain[:] = move, point
        return products
