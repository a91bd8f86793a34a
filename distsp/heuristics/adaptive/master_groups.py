"""Searching one connected group of the first stage's integers, by Benders' method."""

import numpy as np

from distsp.heuristics.adaptive.first_stage_search import FirstStageSearch
from distsp.heuristics.adaptive.heuristic import Pausable

FIRST_SIZE, LEAST_SIZE, GROWTH = 20.0, 6.0, 1.3  # free integers
MOST_ROUNDS = 12


class MasterGroups(FirstStageSearch):
    """Groups grow while their searches end within a few rounds of cuts, and shrink otherwise."""

    name = "master groups"
    _size = FIRST_SIZE

    def attempt(self) -> Pausable[None]:
        if (centre := self.centre()).value == np.inf:
            return
        integers = np.flatnonzero(self.form.problem.stages[0].integer)
        used = integers[centre.root[integers] != 0]
        seed = self.random.choice(used if len(used) else integers, 1)
        nearest = integers[self.workspace.graph.distances(seed)[integers].argsort()]
        is_free = np.isin(np.arange(len(centre.root)), nearest[: int(self._size)])
        factor = GROWTH
        box = (np.where(is_free, it, centre.root) for it in (-np.inf, np.inf))
        for rounds, _ in enumerate(self.search_box(*box), 1):
            yield
            if rounds == MOST_ROUNDS:
                factor = 1 / GROWTH
                break
        self._size = min(max(factor * self._size, LEAST_SIZE), len(integers))
        yield from self.settle_lead()
