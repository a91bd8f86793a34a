"""Lagrangian bounds: with prices that average to zero at each node, bundles may disagree freely."""

import numpy as np

from distsp.arrays import Floats
from distsp.bounds.certificate import Certificate, Multipliers
from distsp.bounds.decomposition import Decomposition
from distsp.solvers.interface import Solutions, Status


class LagrangianBound:
    def __init__(self, decomposition: Decomposition, certificate: Certificate) -> None:
        self._decomposition, self._certificate = decomposition, certificate
        self._solvers = decomposition.solvers()
        self.sweeps = 0

    def at_zero(self) -> tuple[list[Solutions], set[Status]]:
        """Every bundle on its own: the wait-and-see bound, with each verdict proven."""
        parts = self._decomposition
        batches = [family.programs for family in parts.families]
        solutions, statuses = parts.sweep(self._solvers, batches)
        self._offer(parts.zeros(), solutions)
        return solutions, statuses

    def improve(self, prices, drift):
        self.at(prices)

    def at(self, prices: Floats) -> float:
        """Any prices give a valid bound, since their mean is taken out here."""
        parts = self._decomposition
        prices = prices - parts.mean(prices)
        batches = [f.programs.with_added_cost(f.share_of(prices), f.hedged) for f in parts.families]
        solutions, _ = parts.sweep(self._solvers, batches, expected=[Status.UNBOUNDED])
        self.sweeps += 1
        return self._offer(prices, solutions)

    def _offer(self, prices: Floats, solutions: list[Solutions]) -> float:
        parts = self._decomposition
        bounds = np.zeros(len(parts.own))
        for family, found in zip(parts.families, solutions, strict=True):
            bounds[family.positions] = found.bound
        bound = float(parts.comm.reduce(parts.masses @ bounds))
        weighted = parts.masses[:, None] * prices
        starts = parts.bundles.scenario_starts
        multipliers = Multipliers(starts, parts.hedged, parts.own.start, weighted)
        self._certificate.offer_bound(bound, multipliers)
        return bound
