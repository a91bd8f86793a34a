"""The dual pool: distinct vertices for dual sharing, kept for as long as they are of use."""

import numpy as np

from distsp.arrays import Floats

DECAY = 0.9  # of a vertex's count of uses at each addition, so that old merit fades
DIGITS = 11  # vertices whose signatures agree this far differ only by rounding


class DualPool:
    def __init__(self, width: int, capacity: int) -> None:
        self.vertices, self.uses, self.capacity = np.zeros((0, width)), np.zeros(0), capacity

    def add(self, vertices: Floats) -> None:
        """Beyond its capacity, the pool drops the vertices that were of least use lately."""
        every = np.vstack([self.vertices, vertices])
        usual = self.uses.mean() if len(self.uses) else 1
        uses = np.append(self.uses * DECAY, np.full(len(vertices), usual))
        signature = every @ np.sqrt(np.arange(2, 2 + every.shape[1]))
        scale = np.abs(signature).max(initial=0.0) or 1.0
        kept = np.sort(np.unique(np.round(signature / scale, DIGITS), return_index=True)[1])
        kept = np.sort(kept[np.argsort(-uses[kept], kind="stable")[: self.capacity]])
        self.vertices, self.uses = every[kept], uses[kept]
