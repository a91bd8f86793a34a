"""Where the repairs fail, a certificate from one step of progressive hedging at the iterate."""

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.policy import Policy
from distsp.methods.hedging.continuous import ContinuousBundles
from distsp.methods.method import Context
from distsp.problem.assemble import Subtrees


class BundleProofs:
    def __init__(self, bundle_size: int, context: Context) -> None:
        self._continuous, self._problem = ContinuousBundles(bundle_size, context), context.problem
        self._rho = self._continuous.start(None).rho
        self._solvers = self._continuous.bundles.solvers()

    def certify(self, x: Policy, duals: Policy) -> None:
        """`duals` holds each node's row duals in place of decisions."""
        continuous, bundles = self._continuous, self._continuous.bundles
        z, w = bundles.zeros(), bundles.zeros()
        for family in bundles.families:
            programs, at, hedged = family.programs, family.positions, family.hedged
            point = x.of_subtrees(family.subtrees)
            weighted = (
                duals.of_subtrees(family.subtrees)
                * self._row_weights(family.subtrees)
                / bundles.masses[at, None]
            )
            pull = (
                programs.matrix.transposed_times(weighted)
                - programs.cost
                - programs.hessian.times(point)
            )
            z[at, : len(hedged)], w[at, : len(hedged)] = point[:, hedged], pull[:, hedged]
        w -= bundles.mean(w)
        guides = continuous.proximal(z, w, self._rho)
        solutions, statuses = bundles.sweep(self._solvers, guides)
        own = bundles.by_bundle([found.status.astype(float) for found in solutions])
        continuous.require_solved(statuses, own.astype(int))
        multipliers = w + self._rho * (bundles.table(solutions) - z)
        continuous.certify(guides, [found.x for found in solutions], multipliers)

    def _row_weights(self, subtrees: Subtrees) -> Floats:
        tree, path = self._problem.tree, subtrees.probabilities(self._problem.tree)[:, None]
        return np.hstack(
            [
                np.repeat(
                    path if t < subtrees.depth else tree.probabilities(t, subtrees.nodes(t)),
                    stage.rows,
                    1,
                )
                for t, stage in enumerate(self._problem.stages)
            ]
        )
