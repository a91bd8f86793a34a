"""Lagrangian bounds: with prices that average to zero at each node, bundles may disagree freely."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.certificate import Certificate, Multipliers
from distsp.certificate.culprit import describe_infeasible, first_infeasible_scenario
from distsp.certificate.verdicts import Infeasible
from distsp.parallel.snapshot import Snapshot
from distsp.problem.programs import Programs
from distsp.solvers.interface import MilpLimits, Solutions, Status
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.ray_cuts import RayCuts

ROUNDS_OF_CUTS = 6
SEPARATION = 1e-4  # well above what the solvers' tolerances could fake
NOISE = 1e-7  # of the largest price
EFFORT = MilpLimits(
    nodes=500
)  # along a ray that costs nothing, a search over integers need never end


class Sweep(NamedTuple):
    """Every bundle solved under one set of prices."""

    batches: list[Programs]
    solutions: list[Solutions]
    statuses: set[Status]  # of all ranks
    bound: float


class LagrangianBound:
    def __init__(self, bundles: Bundles, certificate: Certificate) -> None:
        self._bundles, self._certificate = bundles, certificate
        self._solvers = bundles.solvers()
        self._cuts = RayCuts(bundles)
        self._was_unbounded = False
        self.sweeps = 0

    def at_zero(self) -> Sweep:
        """Every bundle on its own: the wait-and-see bound, with each verdict proven."""
        bundles = self._bundles
        sweep = self.at(bundles.zeros())
        if Status.INFEASIBLE in sweep.statuses:
            suspects = bundles.scenarios_with(sweep.solutions, Status.INFEASIBLE)
            own = first_infeasible_scenario(bundles.problem, suspects, bundles.settings)
            raise Infeasible(describe_infeasible(bundles.problem, bundles.first_scenario(own)))
        return sweep

    def at(self, multipliers: Floats, expected: Collection[Status] = ()) -> Sweep:
        """The prices' mean is taken out first. The bound's validity needs nothing more."""
        bundles = self._bundles
        multipliers = multipliers - bundles.mean(multipliers)
        batches = bundles.priced(multipliers)
        solutions, statuses = bundles.sweep(self._solvers, batches, expected, EFFORT)
        self.sweeps += 1
        bound = self.offer(multipliers, _bounds(bundles, solutions))
        return Sweep(batches, solutions, statuses, bound)

    def near(self, multipliers: Floats) -> None:
        """From prices under which each bundle is bounded, but which need not average to zero.

        Good prices often leave a bundle just short of unbounded, so taking out the mean can tip it
        over. Then the mean is taken from the bundles that have room, and rays become cuts.
        """
        for _ in range(ROUNDS_OF_CUTS):
            tried = multipliers
            if self._was_unbounded:
                tried = self._cuts.repair(self._centred_within_range(multipliers))
            sweep = self.at(tried, expected=[Status.UNBOUNDED])
            if math.isfinite(sweep.bound):
                return
            if not self._cuts.learn(sweep.batches, sweep.solutions) and self._was_unbounded:
                return
            self._was_unbounded = True

    def examine_growth(self, multipliers: Floats) -> None:
        """Raise Infeasible if the bound grows without limit along these prices, as it does when
        the bundles' convex hulls have no point in common."""
        bundles = self._bundles
        multipliers = multipliers - bundles.mean(multipliers)
        largest = float(bundles.comm.reduce(np.abs(multipliers).max(initial=0.0), "max"))
        batches = [
            f.programs.without_objective().with_added_cost(
                f.share_of(multipliers) / (largest or 1.0), f.hedged
            )
            for f in bundles.families
        ]
        solutions, _ = bundles.sweep(bundles.solvers(), batches, [Status.UNBOUNDED], EFFORT)
        if (
            bundles.expected(_bounds(bundles, solutions))
            > SEPARATION * bundles.problem.quantity_unit
        ):
            raise Infeasible(describe_infeasible(bundles.problem, None))

    def offer(self, multipliers: Floats, bounds: Floats) -> float:
        """From each bundle's bound under prices that average to zero."""
        bundles = self._bundles
        bound, weighted = bundles.expected(bounds), bundles.masses[:, None] * multipliers
        starts = bundles.bundling.scenario_starts
        found = Multipliers(starts, bundles.hedged, bundles.own.start, weighted, bound)
        self._certificate.offer_bound(bound, found)
        return bound

    def save(self, snapshot: Snapshot) -> None:
        self._cuts.save(snapshot)

    def restore(self, snapshot: Snapshot) -> None:
        self._was_unbounded = self._cuts.restore(snapshot)

    def _centred_within_range(self, multipliers: Floats) -> Floats:
        """Shrink each node's prices towards their extreme, or zero, until they average to zero."""
        bundles = self._bundles
        largest = bundles.comm.reduce(np.abs(multipliers).max(initial=0.0), "max")
        mean = bundles.mean(multipliers)
        side = np.sign(mean)
        reach = bundles.largest(-side * multipliers)
        extreme = -side * np.where(reach > NOISE * largest, reach, 0.0)
        shrink = np.divide(mean, mean - extreme, out=np.zeros_like(mean), where=side != 0)
        return multipliers - shrink * (multipliers - extreme)


def _bounds(bundles: Bundles, solutions: list[Solutions]) -> Floats:
    return bundles.by_bundle([found.bound for found in solutions])
