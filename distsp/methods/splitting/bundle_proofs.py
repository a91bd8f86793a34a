"""Where the repairs fail, a certificate from one step of progressive hedging at the iterate."""

import numpy as np

from distsp.arrays import Floats
from distsp.bounds.policy import Policy
from distsp.methods.hedging.continuous import ContinuousBundles
from distsp.methods.method import Context
from distsp.problem.assemble import Parts


class BundleProofs:
    def __init__(self, bundle_size: int, context: Context) -> None:
        self._bundles, self._problem = ContinuousBundles(bundle_size, context), context.problem
        self._rho = self._bundles.start(None).rho
        self._solvers = self._bundles.parts.solvers()

    def certify(self, x: Policy, duals: Policy) -> None:
        """`duals` holds each node's row duals in place of decisions."""
        bundles, parts = self._bundles, self._bundles.parts
        z, w = parts.zeros(), parts.zeros()
        for family in parts.families:
            programs, at, hedged = family.programs, family.positions, family.hedged
            point = x.of_parts(family.parts)
            weighted = (
                duals.of_parts(family.parts)
                * self._row_weights(family.parts)
                / parts.masses[at, None]
            )
            pull = (
                programs.matrix.transposed_times(weighted)
                - programs.cost
                - programs.hessian.times(point)
            )
            z[at, : len(hedged)], w[at, : len(hedged)] = point[:, hedged], pull[:, hedged]
        w -= parts.mean(w)
        guides = bundles.proximal(z, w, self._rho)
        solutions, statuses = parts.sweep(self._solvers, guides)
        own = parts.by_bundle([found.status.astype(float) for found in solutions])
        bundles.require_solved(statuses, own.astype(int))
        prices = w + self._rho * (parts.table(solutions) - z)
        bundles.certify(guides, [found.x for found in solutions], prices)

    def _row_weights(self, parts: Parts) -> Floats:
        tree, path = self._problem.tree, parts.probabilities(self._problem.tree)[:, None]
        return np.hstack(
            [
                np.repeat(
                    path if t < parts.depth else tree.probabilities(t, parts.nodes(t)),
                    stage.rows,
                    1,
                )
                for t, stage in enumerate(self._problem.stages)
            ]
        )
