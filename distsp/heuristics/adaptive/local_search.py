"""Iterated local search on the first stage: flips, swaps and exchanges, in the cuts' order."""

from collections import Counter
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from distsp.arrays import Floats
from distsp.heuristics.adaptive.first_stage_search import FirstStageSearch
from distsp.heuristics.adaptive.heuristic import Pausable
from distsp.heuristics.adaptive.pricing import price
from distsp.heuristics.adaptive.scenario_lps import Relaxation
from distsp.heuristics.adaptive.workspace import NEGLIGIBLE, Workspace

if TYPE_CHECKING:
    from distsp.heuristics.adaptive.moves import Moves

RANKING_CUTS, RANKED_ENTRIES = 48, 500_000  # of each group, and of all moves' heights
MOST_TRIES = 60  # of one kind of move at one point
KICKS = 2, 5  # random moves that leave a local optimum: the least, and one more than the most
MOST_REMEMBERED = 200_000
DESCENT = 4  # times as long as pricing takes, after which a descent stops for that


class LocalSearch(FirstStageSearch):
    name = "local search"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._seen = set[int]()  # hashes of first stages
        self._optima = set[int]()  # those from which no move has gained
        self._origins = Counter[int]()  # how often it has descended from each
        self._restarts = False

    @property
    def is_urgent(self) -> bool:
        """A lead is about to be priced."""
        is_new = self.workspace.lead is not None and self.workspace.ripe is None
        return is_new and self.form.problem.has_integer_recourse

    def attempt(self) -> Pausable[None]:
        workspace, centre = self.workspace, self.centre()
        if centre.value == np.inf:
            return
        point, began = centre, workspace.clock()
        if _key(centre.root) in self._optima:
            point = workspace.lps.at(self._elsewhere(centre.root))
        self._origins[_key(point.root)] += 1
        while point.value < np.inf:
            if not (better := (yield from self._better_than(point))):
                self._optima.add(_key(point.root))
                break
            self.follow(point := better)
            if workspace.lead and workspace.clock() > began + DESCENT * workspace.pricing_seconds:
                break
        self.follow(point)
        if point.value < np.inf and _key(centre.root) in self._optima:
            yield from self._cross(centre.root, point.root, (workspace.clock() - began) / 2)
        if (lead := workspace.lead) and workspace.shares_pricing:
            workspace.ripe = lead
        elif lead:
            yield from price(workspace, lead)
            workspace.lead = None if workspace.lead is lead else workspace.lead

    def _cross(self, one: Floats, other: Floats, seconds: float) -> Pausable[None]:
        """Two local optima may each have found what the other has missed."""
        end = self.workspace.clock() + seconds
        if (one != other).any():
            for _ in self.search_box(np.minimum(one, other), np.maximum(one, other)):
                yield
                if self.workspace.clock() > end:
                    return

    @cached_property
    def _moves(self) -> "Moves":
        from distsp.heuristics.adaptive.moves import Moves  # SciPy is slow to load

        return Moves(self.form.problem, self.random)

    def _better_than(self, point: Relaxation) -> Pausable[Relaxation | None]:
        simple, swaps = self._moves.simple(point.root)
        if better := (yield from self._first_gain(point, simple)):
            return better
        return (yield from self._first_gain(point, self._moves.exchanges(point.root, swaps)))

    def _first_gain(self, point: Relaxation, moves: Any) -> Pausable[Relaxation | None]:
        lps, enough, tries = self.workspace.lps, point.value - NEGLIGIBLE * abs(point.value), 0
        estimates = self._estimates(point.root, moves)
        for k in np.argsort(estimates)[: (estimates < enough).sum()].tolist():
            own, root = slice(*moves.indptr[k : k + 2]), point.root.copy()
            root[moves.indices[own]] += moves.data[own]
            if _key(root) in self._seen or self._least(root) >= enough:
                continue
            if len(self._seen) < MOST_REMEMBERED:
                self._seen.add(_key(root))
            if (found := lps.at(root, point)).value < enough:
                return found
            if (tries := tries + 1) >= MOST_TRIES:
                break
            yield
        return None

    def _estimates(self, root: Floats, moves: Any) -> Floats:
        """A bound on the relaxed cost after each move, from the cuts that are highest before it."""
        lps, cuts = self.workspace.lps, self.workspace.lps.cuts
        most = RANKED_ENTRIES // (cuts.group_count * moves.shape[0] + 1)
        slots = lps.nearest_cuts(root, min(max(most, 1), RANKING_CUTS))
        heights = (
            moves @ cuts.slopes[0, slots.ravel()].T + cuts.values(root[None])[0, slots.ravel()]
        )
        recourse = heights.reshape(-1, *slots.shape).max(axis=1).sum(axis=1)
        return np.asarray(recourse + moves @ lps.root_cost + root @ lps.root_cost)

    def _least(self, root: Floats) -> float:
        """The same from all cuts, the newest included."""
        lps = self.workspace.lps
        if (lps.cuts.values(root[None])[0, lps.is_feasibility_cut] > 1e-6).any():
            return np.inf
        return float(
            lps.root_cost @ root + lps.cuts.heights(np.zeros(1, np.int64), root[None]).sum()
        )

    def _elsewhere(self, root: Floats) -> Floats:
        """Where to go on from a local optimum. Kicks seldom leave a deep basin, so they take turns
        with first stages that were made afresh."""
        self._restarts, starts = not self._restarts, self.workspace.starts
        if starts and self._restarts:
            return min(starts, key=lambda it: self._origins[_key(it)])
        for _ in range(self.random.integers(*KICKS)):
            moves, swaps = self._moves.simple(root)
            moves = moves if moves.shape[0] else self._moves.exchanges(root, swaps)
            if moves.shape[0]:
                root = root + moves[[self.random.integers(moves.shape[0])]].toarray()[0]
        return root


def _key(root: Floats) -> int:
    return hash((root + 0.0).tobytes())
