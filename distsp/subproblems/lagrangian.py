"""Lagrangian bounds: under multipliers that average to zero at each node, bundles may disagree.

A bound holds for the programs that it was given. It is its caller who knows whether that makes it
a bound on the whole problem.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.certificate import Multipliers
from distsp.certificate.culprit import infeasibility
from distsp.programs.batch import Programs
from distsp.solvers.interface import MilpLimits, Solutions, Status
from distsp.subproblems.bundle_solver import BundleSolver
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.ray_cuts import RayCuts
from distsp.transforms.presolve import unpresolved_columns

ROUNDS_OF_CUTS = 6  # for one bound; the cuts are kept, so the next bound goes on from them
SEPARATION = 1e-4  # well above what the solvers' tolerances could fake
NOISE = 1e-7  # of the largest multiplier
LIMITS = MilpLimits(nodes=500)  # along a ray that costs nothing, a MILP's search need never end


class LagrangianBound(NamedTuple):
    value: float
    proof: Multipliers

    @classmethod
    def of(cls, bundles: Bundles, w: Floats, bounds: Floats) -> "LagrangianBound":
        """The sum of each bundle's bound under multipliers that average to zero."""
        value, weighted = bundles.consensus.expected(bounds), bundles.masses[:, None] * w
        starts = bundles.bundling.scenario_starts
        columns = unpresolved_columns(bundles.problem, bundles.hedged)
        return cls(value, Multipliers(starts, columns, bundles.own.start, weighted, value))


class Sweep(NamedTuple):
    """Every bundle solved under one set of multipliers."""

    batches: list[Programs]
    solutions: list[Solutions]
    statuses: set[Status]  # of all ranks
    bound: LagrangianBound


class LagrangianRelaxation:
    def __init__(self, bundles: Bundles) -> None:
        self._bundles, self._solver, self.cuts = bundles, BundleSolver(bundles), RayCuts(bundles)
        self.was_unbounded, self.sweeps = False, 0

    def at_zero(self) -> Sweep:
        """Solve every bundle on its own, for the wait-and-see bound. Each verdict is proven."""
        bundles, sweep = self._bundles, self.at(self._bundles.zeros())
        if Status.INFEASIBLE in sweep.statuses:
            statuses = bundles.by_bundle([found.status for found in sweep.solutions])
            suspects = bundles.scenarios_of(statuses == Status.INFEASIBLE)
            raise infeasibility(bundles.problem, suspects, bundles.settings, bundles.comm)
        return sweep

    def at(self, w: Floats, expected: Collection[Status] = ()) -> Sweep:
        """Solve under any multipliers, whose mean is taken out first."""
        bundles = self._bundles
        w = w - self._bundles.consensus.mean(w)
        self.sweeps = self.sweeps + 1
        batches = bundles.with_multipliers(w)
        solutions, statuses = self._solver.sweep(batches, expected, LIMITS)
        bounds = bundles.by_bundle([found.bound for found in solutions])
        return Sweep(batches, solutions, statuses, LagrangianBound.of(bundles, w, bounds))

    def near(self, w: Floats) -> LagrangianBound:
        """A bound from multipliers that leave each bundle bounded, but need not average to zero.

        Good multipliers often leave a bundle just short of unbounded, so taking out the mean can
        tip it over. Then the mean is taken from the bundles that have room, and rays become cuts.
        """
        for _ in range(ROUNDS_OF_CUTS):
            tried = self.cuts.repair(self._centred_within_range(w)) if self.was_unbounded else w
            sweep = self.at(tried, expected=[Status.UNBOUNDED])
            if math.isfinite(sweep.bound.value):
                break
            if not self.cuts.learn(sweep.batches, sweep.solutions) and self.was_unbounded:
                break
            self.was_unbounded = True
        return sweep.bound

    def examine_growth(self, w: Floats) -> None:
        """Raise Infeasible if the bound grows without limit along these multipliers, as it does
        when the bundles' convex hulls have no point in common."""
        bundles, w = self._bundles, w - self._bundles.consensus.mean(w)
        w = w / (bundles.comm.largest(w) or 1.0)
        families = ((f, f.programs.without_objective()) for f in bundles.families)
        batches = [programs.with_added_cost(f.share_of(w), f.hedged) for f, programs in families]
        solutions, _ = BundleSolver(bundles).sweep(batches, [Status.UNBOUNDED], LIMITS)
        growth = bundles.consensus.expected(bundles.by_bundle([own.bound for own in solutions]))
        if growth > SEPARATION * bundles.problem.quantity_unit:
            raise infeasibility(bundles.problem, [], bundles.settings, bundles.comm)

    def _centred_within_range(self, w: Floats) -> Floats:
        """Shrink each node's multipliers towards their extreme, or zero, to average to zero."""
        consensus, largest = self._bundles.consensus, self._bundles.comm.largest(w)
        side = np.sign(mean := consensus.mean(w))
        reach = consensus.largest(-side * w)
        extreme = -side * np.where(reach > NOISE * largest, reach, 0.0)
        shrink = np.divide(mean, mean - extreme, out=np.zeros_like(mean), where=side != 0)
        return w - shrink * (w - extreme)
