"""Douglas-Rachford splitting over the nodes, after Pennanen and Kallio, A splitting method for
stochastic programs.

A step is z ← prox(v), x ← the projection of 2z − v onto the tree's equations, v ← v + x − z.
"""

import math

import numpy as np

from distsp.methods.method import Progress
from distsp.methods.splitting.splitting import Splitting


class DouglasRachford(Splitting):
    def _advance(self) -> tuple[float, Progress]:
        tree, comm = self.tree, self._context.comm
        self._prox()
        self._duals = self._riccati.project(self._views[1])
        figures = np.zeros((comm.size, len(tree.stages), 2))
        figures[comm.rank] = [
            tree.kernels.relax(weights, stage.chances, self._step, *arrays)
            for stage, weights, *arrays in zip(tree.stages, self.weights, *self._views, strict=True)
        ]
        squares, largest = comm.reduce(
            np.column_stack([figures[..., 0].sum(1), figures[..., 1].max(1)])
        ).T
        residual = math.sqrt(squares.sum())
        return residual, Progress(float(largest.max()), residual)
