"""Safeguarded Anderson acceleration of a fixed-point iteration that is spread over the ranks.

It is the second type of Walker and Ni, Anderson acceleration for fixed-point iterations, with a
ridge. For cheap steps on long vectors it can act once in several steps, on their combined move, and
keep its history in single precision. It then costs a fraction of a step, and a few vectors.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from distsp.arrays import Floats
from distsp.parallel.communicator import Communicator

RIDGE = 1e-6  # of the changes' squares, which are nearly dependent once the iteration settles
CHUNK = 2**14  # entries, which stay in the cache through several operations
TOLERATED_GROWTH = 2.0  # of the residual just after an extrapolation, before that is undone


class History(NamedTuple):
    period: int  # steps from one extrapolation to the next
    memory: int  # periods


class Anderson:
    def __init__(
        self, point: Floats, scale: NDArray[Any], history: History, comm: Communicator
    ) -> None:
        """The caller steps `point`, which is layers × entries, and this changes it in place.
        Lengths are those of the layers times `scale`, whose precision the history takes."""
        self.point, (self._period, self._memory), self._comm = point, history, comm
        self._anchor, self._plain = np.empty((2, *point.shape))
        self._move = np.empty(point.shape, scale.dtype)
        self._changes, self._shifts = np.empty((2, self._memory, *point.shape), scale.dtype)
        parts = [slice(start, start + CHUNK) for start in range(0, point.shape[1], CHUNK)]
        self._chunks = [(layer, part) for layer in range(len(point)) for part in parts]
        self._gram = np.zeros((self._memory, self._memory))
        self.restart(scale)

    def restart(self, scale: NDArray[Any]) -> None:
        self._scale, self._anchor[:] = scale, self.point
        self._steps, self._periods, self._limit = 0, 0, np.inf

    def after_step(self, residual: float) -> None:
        """Extrapolate if that is due, given the norm of the step's residual."""
        if residual > self._limit:
            self.point[:] = self._plain
            self.restart(self._scale)
            return
        self._steps, self._limit = self._steps + 1, np.inf
        if self._steps % self._period == 0:
            self._extrapolate(residual)

    def _extrapolate(self, residual: float) -> None:
        count, slot = min(self._periods, self._memory), (self._periods - 1) % self._memory
        products, weights = self._note_move(count, slot), np.zeros(count, self._move.dtype)
        self._periods += 1
        if count:
            row, target = self._comm.reduce(products)
            self._gram[slot, :count] = self._gram[:count, slot] = row
            gram = self._gram[:count, :count]
            ridge = RIDGE * (np.trace(gram) + (self._period * residual) ** 2)
            if 0 < ridge < np.inf:
                weights[:] = np.linalg.solve(gram + ridge * np.eye(count), target)
                self._limit = TOLERATED_GROWTH * residual
        for layer, part in self._chunks:
            point = self.point[layer, part]
            if weights.any():
                point -= weights @ self._shifts[:count, layer, part]
            self._anchor[layer, part] = point

    def _note_move(self, count: int, slot: int) -> Floats:
        """Keep the latest move. Gives the kept changes' products with its change, and with it."""
        products = np.zeros((2, count))
        for layer, part in self._chunks:
            point, plain = self.point[layer, part], self._plain[layer, part]
            move = (point - self._anchor[layer, part]).astype(self._move.dtype)
            move *= self._scale[part]
            if count:
                changes = self._changes[:count, layer, part]
                np.subtract(move, self._move[layer, part], out=changes[slot])
                self._shifts[slot, layer, part] = point - plain
                products += changes @ changes[slot], changes @ move
            self._move[layer, part], plain[:] = move, point
        return products
