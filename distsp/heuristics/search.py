"""Which policies to try for an integer problem, where a mean of decisions is no decision."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from distsp.arrays import Bools, Floats
from distsp.heuristics.dive import Dive, Guide, distances
from distsp.heuristics.incumbent import Incumbent
from distsp.heuristics.pattern_search import nearest_root, neighbours
from distsp.heuristics.repair import CriticalScenarios
from distsp.heuristics.rins import Agreement
from distsp.solvers.interface import MilpLimits
from distsp.subproblems.bundle_milps import BundleMilps
from distsp.subproblems.bundles import Bundles

FROM_BUNDLES, MOVES, REPAIRS = 2, 10, 8  # candidates in one search
QUANTILES, BISECTIONS = (0.9, 0.5, 0.99, 0.7, 0.1), 24
DIVE_EFFORT = 0.25  # of a sweep with decisions fixed, against one without


class PolicySearch:
    def __init__(self, bundles: Bundles, incumbent: Incumbent, milps: BundleMilps) -> None:
        self._bundles, self._incumbent = bundles, incumbent
        self._agreement = Agreement(bundles, incumbent, milps)
        self._dive, self._critical = Dive(bundles, incumbent), CriticalScenarios(bundles)
        self._tried: set[bytes] = set()
        self._moves: Iterator[Floats] = iter(())
        self._searches = 0
        self._moves_began_at = 0  # in the incumbent's improvements
        self._failed = np.zeros(0, bool)
        self._effort = MilpLimits()

    def improve(self, guide: Guide, effort: MilpLimits, is_thorough: bool) -> float:
        """Returns the work done, in sweeps."""
        bundles, before = self._bundles, self._dive.solved
        if not bundles.depth:
            self._incumbent.offer(guide.x)
            return 0.0
        self._effort, self._failed = effort, np.zeros(len(bundles.own), bool)
        for _ in range(FROM_BUNDLES):
            self._try(self._nearest_bundle_root(guide), guide)
        quantile = QUANTILES[self._searches % len(QUANTILES)]
        for table in (guide.consensus[:1], self._quantile(bundles.hedged_part(guide.x), quantile)):
            target, own = np.zeros(len(self._incumbent.root)), slice(bundles.hedged_starts[1])
            target[bundles.hedged[own]] = table[:, own].sum(axis=0)
            self._try(self._root_near(target), guide)
        self._searches += 1
        if self._incumbent.x is None:
            self._repair(guide)
        self._agreement.search(guide, self._effort)
        if is_thorough:
            self._refine(guide)
        solved = float(bundles.comm.reduce(self._dive.solved - before))
        return DIVE_EFFORT * solved / bundles.bundling.count

    def exhaust(self, guide: Guide) -> None:
        """Search on until nothing more is gained."""
        incumbent = self._incumbent
        while self._bundles.depth and incumbent.is_wanting():
            if self._refine(guide):
                continue
            before = incumbent.improvements
            self._agreement.search(guide, self._effort)
            if incumbent.improvements == before:
                return

    def _refine(self, guide: Guide) -> bool:
        """Try the next few moves. False once a whole round of them has gained nothing."""
        incumbent, targets = self._incumbent, 0
        for target in islice(self._moves, MOVES):
            targets += 1
            self._try(self._root_near(target), guide)
        if targets < MOVES and self._moves_began_at < incumbent.improvements:
            self._moves = neighbours(self._bundles.problem, incumbent.root)
            self._moves_began_at = incumbent.improvements
            return True
        return targets == MOVES

    def _try(self, root: Floats, guide: Guide) -> None:
        if np.isnan(root).any() or _key(root) in self._tried or not self._incumbent.is_wanting():
            return
        self._tried.add(_key(root))
        decided = {0: (np.zeros(1, np.int64), root[None, :])}
        self._failed = self._dive.follow(decided, guide, self._effort)

    def _repair(self, guide: Guide) -> None:
        failed: Bools = self._failed
        for _ in range(REPAIRS):
            if not self._critical.add(failed) or not (decided := self._critical.decisions()):
                return
            failed = self._dive.follow(decided, guide, self._effort)

    def _root_near(self, target: Floats) -> Floats:
        bundles = self._bundles
        found = (
            nearest_root(bundles.problem, target, bundles.settings) if bundles.comm.is_first else 0
        )
        return bundles.comm.reduce(found + np.zeros(len(target)))

    def _nearest_bundle_root(self, guide: Guide) -> Floats:
        bundles = self._bundles
        decisions = bundles.decisions_at(0, bundles.unpadded(guide.x))
        is_tried = np.array([_key(decision) in self._tried for decision in decisions], bool)
        scores = np.where(is_tried, -np.inf, -distances(bundles, 0, decisions, guide.consensus))
        _, chosen = bundles.shared.pick(0, scores, decisions)
        # Ranks with no bundle must follow the search too.
        return bundles.comm.reduce(chosen.sum(axis=0) * bundles.comm.is_first)

    def _quantile(self, table: Floats, share: float) -> Floats:
        """Of each column over all bundles, as one row."""
        bundles = self._bundles
        low = bundles.comm.reduce(table.min(axis=0, initial=np.inf), "min")
        high = bundles.comm.reduce(table.max(axis=0, initial=-np.inf), "max")
        wanted = share * bundles.expected(np.ones(len(table)))
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            is_enough = bundles.comm.reduce(bundles.masses @ (table <= middle)) >= wanted
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        return high[None, :]


def _key(decision: Floats) -> bytes:
    return (decision.astype(np.float32) + 0.0).tobytes()
