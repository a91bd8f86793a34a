"""Coherent risk measures for one stage, each as the worst probabilities in a set around the given.

Any member of that set makes a valid cut, so a measure errs, if at all, towards the inside. Arrays
have a row for each parent and a column for each child. Children of no probability get none.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.problem.model import CompiledProblem, NestedRisk

MOST_CROSSINGS = 100  # in the search for the price of transport, which takes about ten


class RiskMeasure(Protocol):
    def adjust(self, probabilities: Floats, values: Floats, points: Callable[[], Floats]) -> Floats:
        """The probabilities that make the values' mean largest. `points` gives the children's
        random data, as parents × children × numbers, with one parent if all have the same."""


@dataclass(frozen=True)
class Mean:
    def adjust(self, probabilities: Floats, values: Floats, points: Callable[[], Floats]) -> Floats:
        return probabilities


@dataclass(frozen=True)
class MeanCvar:
    """(1 − weight) · mean + weight · the mean of the worst 1 − level."""

    weight: float
    level: float

    def adjust(self, probabilities: Floats, values: Floats, points: Callable[[], Floats]) -> Floats:
        order, tail = np.argsort(-values, axis=1, kind="stable"), np.zeros(values.shape)
        reached = np.take_along_axis(probabilities, order, 1).cumsum(axis=1) / (1 - self.level)
        np.put_along_axis(tail, order, np.diff(reached.clip(max=1.0), axis=1, prepend=0.0), 1)
        return (1 - self.weight) * probabilities + self.weight * tail


@dataclass(frozen=True)
class WorstCase:
    def adjust(self, probabilities: Floats, values: Floats, points: Callable[[], Floats]) -> Floats:
        worst = np.where(probabilities > 0, values, -np.inf).argmax(axis=1)
        return 1.0 * (np.arange(values.shape[1]) == worst[:, None])


@dataclass(frozen=True)
class ChiSquared:
    """The ball Σ (q − p)² / p ≤ radius. Its worst q is proportional to p · (value − η)₊."""

    radius: float

    def adjust(self, probabilities: Floats, values: Floats, points: Callable[[], Floats]) -> Floats:
        p, possible = probabilities, np.where(probabilities > 0, values, -np.inf)
        gaps = np.where(p > 0, possible.max(axis=1, keepdims=True) - values, 0.0)
        gaps /= gaps.max(axis=1, keepdims=True).clip(1e-300)
        # η lies this far below the worst value, by bisection on a logarithmic scale.
        low, high = np.full((len(p), 1), -50.0), np.full((len(p), 1), 30.0)
        for _ in range(52):
            middle = (low + high) / 2
            is_inside = self._divergence(p, gaps, middle) <= self.radius
            low, high = np.where(is_inside, low, middle), np.where(is_inside, middle, high)
        shares = p * (np.exp2(high) - gaps).clip(0)
        is_inside = self._divergence(p, gaps, high) <= self.radius
        return np.where(is_inside, shares / shares.sum(axis=1, keepdims=True), p)

    @staticmethod
    def _divergence(p: Floats, gaps: Floats, exponent: Floats) -> Floats:
        excess = (np.exp2(exponent) - gaps).clip(0)
        ratios = excess / (p * excess).sum(axis=1, keepdims=True)
        divergence: Floats = (p * (ratios - 1) ** 2).sum(axis=1, keepdims=True)
        return divergence


@dataclass(frozen=True)
class Wasserstein:
    """Probability may move between the children, by this mean Euclidean distance in their data."""

    radius: float

    def adjust(self, probabilities: Floats, values: Floats, points: Callable[[], Floats]) -> Floats:
        from scipy.spatial.distance import cdist

        p, parents = probabilities, np.arange(len(values))[:, None]
        distances = np.array([cdist(own, own) for own in points()])
        distances = np.broadcast_to(distances, (*p.shape, p.shape[1]))
        possible = np.where(p > 0, values, -np.inf)[:, None, :]

        def plan(gains: Floats) -> Floats:
            """Each child's probability goes where it gains most. Gives the mean value, the mean
            distance, and then the new probabilities."""
            to, q = gains.argmax(axis=2), np.zeros(p.shape)
            np.add.at(q, (parents, to), p)
            moved = np.where(p > 0, np.take_along_axis(distances, to[..., None], 2)[..., 0], 0.0)
            return np.column_stack([(q * values).sum(axis=1), (p * moved).sum(axis=1), q])

        # The best plan mixes two that are best at one price, one within the radius and one beyond.
        near = plan(np.where(distances == 0, possible, -np.inf))
        far = plan(np.broadcast_to(possible, distances.shape))
        near = np.where(far[:, 1:2] <= self.radius, far, near)
        for _ in range(MOST_CROSSINGS):
            price = (far[:, 0] - near[:, 0]) / (far[:, 1] - near[:, 1]).clip(1e-300)
            new = plan(possible - price[:, None, None] * distances)
            rise = new[:, 0] - near[:, 0] - price * (new[:, 1] - near[:, 1])
            is_open = (far[:, 1] > self.radius) & (rise > 1e-13 * np.abs(values).max(axis=1))
            if not is_open.any():
                break
            is_far = new[:, 1] > self.radius
            far[is_open & is_far] = new[is_open & is_far]
            near[is_open & ~is_far] = new[is_open & ~is_far]
        share = ((self.radius - near[:, 1]) / (far[:, 1] - near[:, 1]).clip(1e-200)).clip(0, 1)
        mixed: Floats = near[:, 2:] + share[:, None] * (far - near)[:, 2:]
        return mixed


MEASURES: dict[str, Callable[..., RiskMeasure]] = {
    "mean": Mean,
    "cvar": MeanCvar,
    "worst": WorstCase,
    "chi2": ChiSquared,
    "wasserstein": Wasserstein,
}


def nested_risk(problem: CompiledProblem, measures: Sequence[RiskMeasure]) -> NestedRisk:
    """A measure for each stage after the first. The problem must be in the user's own units."""

    def points(t: int, nodes: Ints) -> Floats:
        """The two limits of an equation count as one number."""
        varying = problem.stages[t].varying
        data = dict(problem.node_data(t, nodes)) if varying else {}
        for low, high in (("lower", "upper"), ("row_lower", "row_upper")):
            if low in data and high in data:
                _, i, j = np.intersect1d(varying[low], varying[high], return_indices=True)
                same = j[(data[low][:, i] == data[high][:, j]).all(axis=0)]
                data[high] = np.delete(data[high], same, axis=1)
        return np.hstack([np.zeros((len(nodes), 1)), *data.values()]).clip(-1e20, 1e20)

    return NestedRisk([Mean(), *measures], points)
