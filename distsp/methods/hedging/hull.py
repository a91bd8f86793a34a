"""Inner approximations of the bundles' convex hulls, from the vertices found so far."""

from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Bools, Floats, writable
from distsp.kernels.hull import pairwise_steps
from distsp.parallel.snapshot import Snapshot

MAX_VERTICES = 64  # of a bundle, since its Gram matrix grows with their square
# The most steps, and the share of the gain that is left: to find a minimiser, and to follow one.
EXACT_STEPS, TRACKING_STEPS = (200, 0.0), (12, 0.03)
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

    @classmethod
    def restored(cls, snapshot: Snapshot) -> "Hulls":
        return cls(snapshot["hull_points"], snapshot["hull_costs"], snapshot["hull_weights"])

    def save(self, snapshot: Snapshot) -> None:
        snapshot.keep_rows(
            hull_points=self.points, hull_costs=self.costs, hull_weights=self.weights
        )

    @property
    def x(self) -> Floats:
        return np.einsum("bk,bkw->bw", self.weights, self.points)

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

    def within(self, fits: Bools, points: Floats, costs: Floats, w: Floats) -> "Hulls":
        """The vertices that fit, and a new one each. The best at `w` takes the others' weights."""
        kept = Hulls(self.points, np.where(fits, self.costs, np.inf), self.weights * fits)
        grown = kept.with_vertices(points, costs, w)
        best = np.arange(len(w)), grown.values_at(w).argmin(axis=1)
        grown.weights[best] += (1 - grown.weights.sum(axis=1)).clip(0)
        return grown

    def best(self, count: int, w: Floats) -> "Hulls":
        """At most that many vertices each: those with most weight, and then the best at `w`."""
        slots = np.lexsort((self.values_at(w), -self.weights), axis=1)[:, :count]
        at = np.arange(len(w))[:, None], slots
        weights = self.weights[at] / self.weights[at].sum(axis=1, keepdims=True)
        return Hulls(self.points[at], self.costs[at], weights)


class HullProblem:
    """Each bundle's augmented Lagrangian over its hull, for all bundles at once.

    From the last weights, a few steps track the minimiser as z moves.
    """

    def __init__(self, hulls: Hulls, rho: Floats) -> None:
        points, costs = (writable(it) for it in (hulls.points, hulls.costs))
        gram = np.ascontiguousarray((points * rho) @ points.transpose(0, 2, 1))
        self._hulls, self._rho = hulls, np.array(rho)
        self._scratch = np.zeros(costs.shape[1]), np.zeros(len(rho))
        self._weights, self.x = np.array(hulls.weights, order="C"), np.array(hulls.x, order="C")
        self._tables = points, gram, costs, self._weights, self.x

    @property
    def hulls(self) -> Hulls:
        return replace(self._hulls, weights=self._weights.copy())

    def minimise(self, z: Floats, w: Floats, accuracy: tuple[int, float]) -> Floats:
        """Step towards the minimiser. Returns `x`, which the next call changes."""
        z, w = np.ascontiguousarray(z), np.ascontiguousarray(w)
        pairwise_steps(*self._tables, z, w, self._rho, *self._scratch, *accuracy)
        return self.x
