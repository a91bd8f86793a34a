"""Fast forward selection, after Heitsch and Römisch, Scenario reduction algorithms in stochastic
programming. Scenarios are chosen one at a time, each the one that brings the rest nearest."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distsp.arrays import CHUNK_ENTRIES, Floats, Ints
from distsp.problem.model import CompiledProblem
from distsp.problem.scans import Ranks

MOST_CANDIDATES = 4000  # whose distances are all held; of more scenarios, these are a sample
DIGITS = 10  # of a gain that count, so that rounding does not break ties


class Selection(NamedTuple):
    scenarios: Ints  # in order
    weights: Floats  # each takes those of the scenarios that are nearest to it
    distance: float  # Kantorovich's, as a share of that to the best single scenario


def forward_selection(problem: CompiledProblem, count: int, seed: int, ranks: Ranks) -> Selection:
    """The chosen scenarios, with the probabilities that they take over. Collective."""
    tree, last, points = problem.tree, problem.tree.stages - 1, _Points(problem, ranks)
    own = np.array(ranks.share_of(tree.scenarios), np.int64)
    pool = np.arange(tree.scenarios)
    weights = tree.probabilities(last, pool)
    if len(pool) > (most := max(MOST_CANDIDATES, 2 * count)):
        drawn = np.random.default_rng(seed).choice(pool, most, p=weights / weights.sum())
        pool, counts = np.unique(drawn, return_counts=True)
        weights = counts / most
    rows = np.array(ranks.share_of(len(pool)), np.int64)
    distances, weights = points.distances(pool[rows], pool), weights[rows] / weights.sum()
    nearest, chosen = np.full(len(rows), np.inf), list[int]()
    left = weights @ distances  # this rank's part of the distance, if each candidate came next
    for _ in range(min(count, len(pool))):
        totals = ranks.reduce(left, "sum")
        totals = (totals / float(totals.max() or 1.0)).round(DIGITS)
        totals[chosen] = np.inf
        chosen.append(int(totals.argmin()))
        at = np.flatnonzero(distances[:, chosen[-1]] < nearest)
        before, nearest[at] = nearest[at, None], distances[at, chosen[-1]]
        left -= weights[at] @ (
            np.minimum(distances[at], before) - np.minimum(distances[at], nearest[at, None])
        )
    scenarios, sums = np.sort(pool[chosen]), np.zeros(len(chosen) + 2)
    for part in np.array_split(own, 1 + len(own) * len(chosen) // CHUNK_ENTRIES):
        distances, chances = points.distances(part, scenarios), tree.probabilities(last, part)
        targets = np.where(
            np.isin(part, scenarios), np.searchsorted(scenarios, part), distances.argmin(axis=1)
        )
        single = distances[:, np.searchsorted(scenarios, pool[chosen[0]])]
        sums += [
            *np.bincount(targets, chances, len(chosen)),
            chances @ distances.min(axis=1),
            chances @ single,
        ]
    sums = ranks.reduce(sums, "sum")
    return Selection(scenarios, sums[:-2], float(sums[-2] / (sums[-1] or 1.0)))


class _Points:
    """A scenario is the random numbers along its path, each in units of its standard deviation."""

    def __init__(self, problem: CompiledProblem, ranks: Ranks) -> None:
        self._problem, last = problem, problem.tree.stages - 1
        self._first = self._raw(np.zeros(1, np.int64))
        sums = np.zeros((2, self._first.shape[1]))
        for part in self._parts(np.array(ranks.share_of(problem.tree.scenarios), np.int64)):
            values, chances = self._raw(part) - self._first, problem.tree.probabilities(last, part)
            sums += chances @ values, chances @ values**2
        mean, square = ranks.reduce(sums, "sum")
        spread = np.sqrt((square - mean**2).clip(0))
        self._scales = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)

    def distances(self, rows: Ints, columns: Ints) -> Floats:
        found, top = np.zeros((len(rows), len(columns))), 0
        for some in map(self._scaled, self._parts(rows)):
            start = 0
            for others in map(self._scaled, self._parts(columns)):
                squares = (
                    (some**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * some @ others.T
                )
                found[top : top + len(some), start : start + len(others)] = np.sqrt(squares.clip(0))
                start += len(others)
            top += len(some)
        return np.where(rows[:, None] == columns, 0.0, found.round(DIGITS // 2))

    def _parts(self, scenarios: Ints) -> Iterator[Ints]:
        step = 1 + CHUNK_ENTRIES // max(self._first.shape[1], 1)
        return (scenarios[start : start + step] for start in range(0, len(scenarios), step))

    def _scaled(self, scenarios: Ints) -> Floats:
        return (self._raw(scenarios) - self._first) * self._scales

    def _raw(self, scenarios: Ints) -> Floats:
        """An equation's limit counts once, and a missing limit as zero."""
        problem, parts = self._problem, [np.zeros((len(scenarios), 0))]
        for t, stage in enumerate(problem.stages):
            nodes = problem.tree.ancestors(problem.tree.stages - 1, scenarios, t)
            data = dict(problem.node_data(t, nodes)) if stage.varying else {}
            if "row_upper" in data:
                at, limits = stage.varying["row_upper"], stage.template
                is_twin = (limits.row_lower[at] == limits.row_upper[at]) & np.isin(
                    at, stage.varying.get("row_lower", [])
                )
                data["row_upper"] = data["row_upper"][:, ~is_twin]
            parts += [data[name] for name in sorted(data) if name != "constant"]
        return np.nan_to_num(np.hstack(parts), posinf=0.0, neginf=0.0)
