"""Lagrangian bounds: with prices that average to zero at each node, bundles may disagree freely."""

import math

import numpy as np

from distsp.arrays import Floats
from distsp.bounds.certificate import Certificate, Multipliers
from distsp.bounds.decomposition import Decomposition
from distsp.bounds.ray_cuts import RayCuts
from distsp.solvers.interface import Solutions, Status

ROUNDS_OF_CUTS = 6
NOISE = 1e-7  # of the largest price


class LagrangianBound:
    def __init__(self, decomposition: Decomposition, certificate: Certificate) -> None:
        self._parts, self._certificate = decomposition, certificate
        self._solvers = decomposition.solvers()
        self._cuts = RayCuts(decomposition)
        self._was_unbounded = False
        self.sweeps = 0

    def at_zero(self) -> tuple[list[Solutions], set[Status]]:
        """Every bundle on its own: the wait-and-see bound, with each verdict proven."""
        batches = [family.programs for family in self._parts.families]
        solutions, statuses = self._parts.sweep(self._solvers, batches)
        self._offer(self._parts.zeros(), solutions)
        return solutions, statuses

    def near(self, prices: Floats) -> None:
        """From prices under which each bundle is bounded, but which need not average to zero.

        Good prices often leave a bundle just short of unbounded, so taking out the mean can tip it
        over. Then the mean is taken from the bundles that have room, and rays become cuts.
        """
        parts = self._parts
        for _ in range(ROUNDS_OF_CUTS):
            tried = prices
            if self._was_unbounded:
                tried = self._cuts.repair(self._centred_within_range(prices))
            tried = tried - parts.mean(tried)  # all that the bound's validity needs
            batches = [
                f.programs.with_added_cost(f.share_of(tried), f.hedged) for f in parts.families
            ]
            solutions, _ = parts.sweep(self._solvers, batches, expected=[Status.UNBOUNDED])
            self.sweeps += 1
            if math.isfinite(self._offer(tried, solutions)):
                return
            if not self._cuts.learn(batches, solutions) and self._was_unbounded:
                return
            self._was_unbounded = True

    def _centred_within_range(self, prices: Floats) -> Floats:
        """Shrink each node's prices towards their extreme, or zero, until they average to zero."""
        parts = self._parts
        largest = parts.comm.reduce(np.abs(prices).max(initial=0.0), "max")
        mean = parts.mean(prices)
        side = np.sign(mean)
        reach = parts.largest(-side * prices)
        extreme = -side * np.where(reach > NOISE * largest, reach, 0.0)
        shrink = np.divide(mean, mean - extreme, out=np.zeros_like(mean), where=side != 0)
        return prices - shrink * (prices - extreme)

    def _offer(self, prices: Floats, solutions: list[Solutions]) -> float:
        parts = self._parts
        bounds = np.zeros(len(parts.own))
        for family, found in zip(parts.families, solutions, strict=True):
            bounds[family.positions] = found.bound
        bound = float(parts.comm.reduce(parts.masses @ bounds))
        weighted = parts.masses[:, None] * prices
        starts = parts.bundles.scenario_starts
        multipliers = Multipliers(starts, parts.hedged, parts.own.start, weighted)
        self._certificate.offer_bound(bound, multipliers)
        return bound
