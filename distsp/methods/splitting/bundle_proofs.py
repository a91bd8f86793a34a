"""Where the repairs fail, a certificate from one step of progressive hedging at the iterate."""

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.methods.hedging.continuous import ContinuousBundles
from distsp.programs.assemble import Subtrees


class BundleProofs:
    def __init__(self, bundle_size: int, context: Context) -> None:
        self._continuous, self._problem = ContinuousBundles(bundle_size, context), context.problem
        self._rho = self._continuous.start(None).rho

    def certify(self, x: Policy, duals: Policy) -> None:
        """`duals` holds each node's row duals in place of decisions."""
        continuous, bundles, pulls = self._continuous, self._continuous.bundles, []
        points = bundles.solutions_of(x)
        for family, point in zip(bundles.families, points, strict=True):
            programs, masses = family.programs, bundles.masses[family.positions, None]
            weights = self._row_weights(family.subtrees) / masses
            weighted = duals.of_subtrees(family.subtrees) * weights
            gradient = programs.cost + programs.hessian.times(point)
            pulls.append(programs.matrix.transposed_times(weighted) - gradient)
        z, w = bundles.table(points), bundles.table(pulls)
        w -= bundles.consensus.mean(w)
        solutions = continuous.solve(proximal := continuous.proximal(z, w, self._rho))
        continuous.certify(proximal, solutions, z, w + self._rho * (bundles.table(solutions) - z))

    def _row_weights(self, subtrees: Subtrees) -> Floats:
        tree, blocks = self._problem.tree, []
        path = subtrees.probabilities(self._problem.tree)[:, None]
        for t, stage in enumerate(self._problem.stages):
            weights = path if t < subtrees.depth else tree.probabilities(t, subtrees.nodes(t))
            blocks.append(weights.repeat(stage.rows, axis=1))
        return np.hstack(blocks)
