"""Tightening a search node's first stage by the reduced costs of the bundles' LPs.

A bundle's cost at a distance from a bound is at least its LP's, plus its reduced cost times that
distance. Where these add up to the incumbent's cost, the node can end short of that distance.
"""

from dataclasses import replace

import numpy as np

from distsp.arrays import Floats
from distsp.programs.batch import Programs
from distsp.solvers.interface import Status
from distsp.subproblems.bundle_solver import BundleSolver
from distsp.subproblems.bundles import Bundles

SHARES = 2.0 ** -np.arange(8)  # of a column's range, which are tried as the distance


class ReducedCostFixing:
    def __init__(self, bundles: Bundles) -> None:
        self._bundles, self._solver = bundles, BundleSolver(bundles)

    def limits(self, w: Floats, bounds: Floats, cutoff: float) -> Floats:
        """New limits for the bundles as they are restricted, whose MILPs have these bounds under
        multipliers that average to zero. The first stage's columns are the first directions."""
        bundles, comm = self._bundles, self._bundles.comm
        columns = bundles.hedged[: bundles.hedged_starts[min(bundles.depth, 1)]]
        lps = [_relaxed(own) for own in bundles.with_multipliers(w)]
        solutions, _ = self._solver.sweep(lps, list(Status))
        slopes, ends = np.zeros((len(w), len(columns))), np.full((2, len(columns)), -np.inf)
        for family, lp, found in zip(bundles.families, lps, solutions, strict=True):
            slopes[family.positions] = (lp.cost - lp.matrix.transposed_times(found.duals))[
                :, columns
            ]
            ends = np.array([lp.lower[0, columns], -lp.upper[0, columns]])
        lower, upper = comm.reduce(ends, "max") * [[1], [-1]]
        ranges = np.where(np.isfinite(upper - lower), upper - lower, 0.0)
        is_integer, distances = bundles.problem.stages[0].integer[columns], SHARES[:, None] * ranges
        distances = np.where(is_integer, np.ceil(distances), distances)
        relaxed, reach = bundles.by_bundle([found.bound for found in solutions]), []
        for side in (1, -1):
            rises = [relaxed[:, None] + (side * slopes).clip(0) * far for far in distances]
            totals = comm.reduce([bundles.masses @ np.maximum(it, bounds[:, None]) for it in rises])
            is_too_far = (totals >= cutoff) & (distances > 0)
            reach.append(np.where(is_too_far, distances - is_integer, np.inf).min(axis=0))
        at = np.flatnonzero(np.minimum(*reach) < ranges)
        least = np.maximum(lower[at], upper[at] - reach[1][at])
        return np.column_stack([0 * at, at, least, np.minimum(upper[at], lower[at] + reach[0][at])])


def _relaxed(milps: Programs) -> Programs:
    """An integer's distance from its bound is whole only if that bound is."""
    lower = np.where(milps.integer, np.ceil(milps.lower), milps.lower)
    upper = np.where(milps.integer, np.floor(milps.upper), milps.upper)
    return replace(milps, lower=lower, upper=upper, integer=milps.integer & False)
