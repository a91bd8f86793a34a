"""Inner approximations of the bundles' convex hulls, from the vertices found so far."""

from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Floats
from distsp.parallel.load_balancing import Move

MAX_VERTICES = 64  # of a bundle, since its Gram matrix grows with their square
EXACT_STEPS, TRACKING_STEPS = 200, 5  # to find a minimiser, and to follow one as z moves
SAME_VERTEX = 1e-9  # the distance within which two solutions differ only by rounding


@dataclass(frozen=True)
class Hulls:
    """Each bundle's vertices, in slots. A vertex is its hedged columns and its cost. An empty
    slot costs inf."""

    points: Floats  # bundles × slots × hedged columns
    costs: Floats
    weights: Floats  # each bundle's current convex combination

    @classmethod
    def of(cls, points: Floats, costs: Floats) -> "Hulls":
        return cls(points[:, None, :], costs[:, None], np.ones((len(costs), 1)))

    @property
    def x(self) -> Floats:
        return np.einsum("bk,bkw->bw", self.weights, self.points)

    def moved(self, move: Move) -> "Hulls":
        return Hulls(move(self.points), move(self.costs), move(self.weights))

    def values_at(self, w: Floats) -> Floats:
        """Each vertex's Lagrangian value."""
        return self.costs + np.einsum("bkw,bw->bk", self.points, w)

    def mixed_values_at(self, w: Floats) -> Floats:
        """The Lagrangian value of each bundle's current combination."""
        return (self.weights * np.where(self.weights > 0, self.values_at(w), 0.0)).sum(axis=1)

    def with_vertices(self, points: Floats, costs: Floats, w: Floats) -> "Hulls":
        """These hulls with a new vertex each. A full one drops its worst unused vertex at `w`."""
        extra = int(self.costs.shape[1] < MAX_VERTICES)
        grown = Hulls(
            np.pad(self.points, [(0, 0), (0, extra), (0, 0)]),
            np.pad(self.costs, [(0, 0), (0, extra)], constant_values=np.inf),
            np.pad(self.weights, [(0, 0), (0, extra)]),
        )
        is_same = np.isclose(grown.points, points[:, None, :], SAME_VERTEX, SAME_VERTEX).all(axis=2)
        is_same &= np.isfinite(grown.costs)
        spare = np.where(grown.weights > 0, -np.inf, grown.values_at(w)).argmax(axis=1)
        is_known = is_same.sum(axis=1) > 0
        bundles = np.flatnonzero(np.isfinite(costs))
        at = bundles, np.where(is_known, is_same.argmax(axis=1), spare)[bundles]
        earlier = np.where(is_known[bundles], grown.costs[at], np.inf)
        grown.costs[at] = np.minimum(costs[bundles], earlier)
        grown.points[at] = points[bundles]
        return grown


class HullProblem:
    """Each bundle's augmented Lagrangian over its hull, for all bundles at once.

    A step moves weight from a bundle's worst used vertex to its best one, with an exact line
    search. From the last weights, a few steps track the minimiser as z moves.
    """

    def __init__(self, hulls: Hulls, rho: Floats) -> None:
        self._hulls, self._weights = hulls, hulls.weights.copy()
        self._rho, self._gram = rho, (hulls.points * rho) @ hulls.points.transpose(0, 2, 1)

    def minimise(self, z: Floats, w: Floats, steps: int) -> Hulls:
        weights, gram, bundles = self._weights, self._gram, np.arange(len(z))
        offset = np.einsum("bk,bkw->bw", weights, self._hulls.points) - z
        slopes = self._hulls.values_at(w + self._rho * offset)
        for _ in range(steps):
            best = slopes.argmin(axis=1)
            worst = np.where(weights > 0, slopes, -np.inf).argmax(axis=1)
            change = gram[bundles, best] - gram[bundles, worst]
            curvature = change[bundles, best] - change[bundles, worst]
            gain = slopes[bundles, worst] - slopes[bundles, best]
            available = weights[bundles, worst]
            is_short = gain < curvature * available
            moved = np.divide(gain, curvature, out=available * (gain > 0), where=is_short)
            weights[bundles, worst] -= moved
            weights[bundles, best] += moved
            slopes += moved[:, None] * change
        return replace(self._hulls, weights=weights.copy())
