"""Rounding: dives from first stages that some bundle has chosen, or that lie near all choices.

With integers, a mean of decisions is no decision. Where a shortfall costs more than an excess, a
high quantile of the choices is also a better target than their mean.
"""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.policy import Policy
from distsp.heuristics.guide import Budget, BundleGuide
from distsp.heuristics.heuristic import BundleHeuristic

FROM_BUNDLES = 2  # candidates in one search, each of which may cost a quarter of a sweep
QUANTILES = 0.9, 0.5, 0.99, 0.7, 0.1  # one for each search, in turn
BISECTIONS = 24  # which give a quantile to single precision


class Rounding(BundleHeuristic):
    name = "rounding"

    def __post_init__(self) -> None:
        self._quantiles = cycle(QUANTILES)

    def search(self, guide: BundleGuide, budget: Budget) -> Iterator[Policy]:
        bundles, dive, own = self.bundles, self.dive, slice(self.bundles.hedged_starts[1])
        decisions = bundles.decisions_at(0, guide.solutions)
        nearness = -guide.distances(bundles, 0, decisions)
        for _ in range(FROM_BUNDLES):
            scores = np.where([dive.has_tried(root) for root in decisions], -np.inf, nearness)
            # Ranks with no bundle must follow the search too.
            root = bundles.comm.broadcast(bundles.shared.pick(0, scores, decisions)[1])[0]
            yield from dive.from_root(root, guide, budget)
        quantiles = self._quantile(bundles.table(guide.solutions), next(self._quantiles))
        for row in (guide.consensus[:1].sum(axis=0), quantiles):
            target = np.zeros(decisions.shape[1])
            target[bundles.hedged[own]] = row[own]
            yield from dive.near(target, guide, budget)

    def _quantile(self, table: Floats, share: float) -> Floats:
        """Each column's quantile over all ranks' bundles."""
        comm, masses = self.bundles.comm, self.bundles.masses
        low = comm.reduce(table.min(axis=0, initial=np.inf), "min")
        high = comm.reduce(table.max(axis=0, initial=-np.inf), "max")
        wanted = share * comm.reduce(masses.sum())
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            is_enough = comm.reduce(masses @ (table <= middle)) >= wanted
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        return high
