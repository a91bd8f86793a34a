"""Lagrangian bounds: with prices that average to zero at each node, bundles may disagree freely."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.bounds.certificate import Certificate, Multipliers
from distsp.bounds.culprit import describe_infeasible, first_infeasible_scenario
from distsp.bounds.decomposition import Decomposition
from distsp.bounds.ray_cuts import RayCuts
from distsp.bounds.snapshot import Snapshot
from distsp.bounds.verdicts import Infeasible
from distsp.problem.programs import Programs
from distsp.solvers.interface import Effort, Solutions, Status

ROUNDS_OF_CUTS = 6
SEPARATION = 1e-4  # well above what the solvers' tolerances could fake
NOISE = 1e-7  # of the largest price
EFFORT = Effort(nodes=500)  # along a ray that costs nothing, a search over integers need never end


class Sweep(NamedTuple):
    """Every bundle solved under one set of prices."""

    batches: list[Programs]
    solutions: list[Solutions]
    statuses: set[Status]  # of all ranks
    bound: float


class LagrangianBound:
    def __init__(self, decomposition: Decomposition, certificate: Certificate) -> None:
        self._parts, self._certificate = decomposition, certificate
        self._solvers = decomposition.solvers()
        self._cuts = RayCuts(decomposition)
        self._was_unbounded = False
        self.sweeps = 0

    def at_zero(self) -> Sweep:
        """Every bundle on its own: the wait-and-see bound, with each verdict proven."""
        parts = self._parts
        sweep = self.at(parts.zeros())
        if Status.INFEASIBLE in sweep.statuses:
            suspects = parts.scenarios_with(sweep.solutions, Status.INFEASIBLE)
            own = first_infeasible_scenario(parts.problem, suspects, parts.settings)
            raise Infeasible(describe_infeasible(parts.problem, parts.first_scenario(own)))
        return sweep

    def at(self, prices: Floats, expected: Collection[Status] = ()) -> Sweep:
        """The prices' mean is taken out first. The bound's validity needs nothing more."""
        parts = self._parts
        prices = prices - parts.mean(prices)
        batches = parts.priced(prices)
        solutions, statuses = parts.sweep(self._solvers, batches, expected, EFFORT)
        self.sweeps += 1
        bound = self.offer(prices, _bounds(parts, solutions))
        return Sweep(batches, solutions, statuses, bound)

    def near(self, prices: Floats) -> None:
        """From prices under which each bundle is bounded, but which need not average to zero.

        Good prices often leave a bundle just short of unbounded, so taking out the mean can tip it
        over. Then the mean is taken from the bundles that have room, and rays become cuts.
        """
        for _ in range(ROUNDS_OF_CUTS):
            tried = prices
            if self._was_unbounded:
                tried = self._cuts.repair(self._centred_within_range(prices))
            sweep = self.at(tried, expected=[Status.UNBOUNDED])
            if math.isfinite(sweep.bound):
                return
            if not self._cuts.learn(sweep.batches, sweep.solutions) and self._was_unbounded:
                return
            self._was_unbounded = True

    def examine_growth(self, prices: Floats) -> None:
        """Raise Infeasible if the bound grows without limit along these prices, as it does when
        the bundles' convex hulls have no point in common."""
        parts = self._parts
        prices = prices - parts.mean(prices)
        largest = float(parts.comm.reduce(np.abs(prices).max(initial=0.0), "max"))
        batches = [
            f.programs.without_objective().with_added_cost(
                f.share_of(prices) / (largest or 1.0), f.hedged
            )
            for f in parts.families
        ]
        solutions, _ = parts.sweep(parts.solvers(), batches, [Status.UNBOUNDED], EFFORT)
        if parts.expected(_bounds(parts, solutions)) > SEPARATION * parts.problem.quantity_unit:
            raise Infeasible(describe_infeasible(parts.problem, None))

    def offer(self, prices: Floats, bounds: Floats) -> float:
        """From each bundle's bound under prices that average to zero."""
        parts = self._parts
        bound, weighted = parts.expected(bounds), parts.masses[:, None] * prices
        starts = parts.bundles.scenario_starts
        multipliers = Multipliers(starts, parts.hedged, parts.own.start, weighted, bound)
        self._certificate.offer_bound(bound, multipliers)
        return bound

    def save(self, snapshot: Snapshot) -> None:
        self._cuts.save(snapshot)

    def restore(self, snapshot: Snapshot) -> None:
        self._was_unbounded = self._cuts.restore(snapshot)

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


def _bounds(parts: Decomposition, solutions: list[Solutions]) -> Floats:
    return parts.by_bundle([found.bound for found in solutions])
