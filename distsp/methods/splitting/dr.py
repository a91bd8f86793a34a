"""Douglas-Rachford splitting over the nodes, after Pennanen and Kallio, A splitting method for
stochastic programs.

A step is z ← prox(v), x ← the projection of 2z − v onto the tree's equations, v ← v + x − z.
"""

import math
from functools import partial

import numpy as np

from distsp.arrays import Floats
from distsp.kernels.splitting.steps import relax
from distsp.methods.method import Progress
from distsp.methods.splitting.form import TreeForm
from distsp.methods.splitting.iterate import Iterate
from distsp.methods.splitting.splitting import Splitting, SplittingSettings, splitting_entry


class DouglasRachford(Iterate):
    def __init__(self, tree: TreeForm, weights: list[Floats]) -> None:
        super().__init__(tree, weights, layers=1)

    def advance(self, relaxation: float) -> tuple[float, Progress]:
        tree, comm, riccati = self.tree, self.tree.comm, self.riccati
        solutions = riccati.solve(self.layer_parts[0], is_mirrored=True)
        self.duals = riccati.duals_in(solutions)
        parts = zip(tree.stages, riccati.factors, solutions, self.layer_parts[0], strict=True)
        sums = [relax(f.system, s.terms, u, s.chances, relaxation, v) for s, f, u, v in parts]
        own = np.array(sums)
        residual = math.sqrt(comm.reduce(own[:, 0].sum()))
        return residual, Progress(comm.largest(own[:, 1]), residual)


ENTRY = splitting_entry(partial(Splitting, DouglasRachford), SplittingSettings)
