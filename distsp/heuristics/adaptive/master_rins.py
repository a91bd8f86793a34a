"""RINS on a master problem: a search of the integers in which its relaxation leaves the best first
stage."""

from dataclasses import replace
from itertools import islice

import numpy as np

from distsp.arrays import Bools
from distsp.heuristics.adaptive.differences import APART
from distsp.heuristics.adaptive.first_stage_search import FirstStageSearch
from distsp.heuristics.adaptive.heuristic import Pausable
from distsp.heuristics.adaptive.master import MOST_CUTS, Master
from distsp.heuristics.adaptive.scenario_lps import Relaxation
from distsp.heuristics.adaptive.workspace import Workspace
from distsp.solvers.interface import NO_LIMITS
from distsp.solvers.solver import Solver

RELAXED_ROUNDS, WHOLE_ROUNDS = 12, 6  # of cuts, at the most
URGENT_SECONDS = 2.5
SETTLED = 0.1  # of the way from the best first stage to the relaxation's bound


class MasterRins(FirstStageSearch):
    """It changes many integers at once, which suits a large first stage with tight rows."""

    name = "master rins"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._solver = Solver(workspace.settings, diagnose=False)
        self._inner: Relaxation | None = None  # the best fractional first stage
        self._is_new, self._began = workspace.has_duty(1), np.inf

    @property
    def is_urgent(self) -> bool:
        """Its first gain takes many steps, which the others' rates would keep from it."""
        return self._is_new and self.workspace.clock() < self._began + URGENT_SECONDS

    def attempt(self) -> Pausable[None]:
        self._began = self.workspace.clock()
        try:
            if (centre := self.centre()).value < np.inf:
                agrees = ~(yield from self._differences(centre))
                box = (np.where(agrees, centre.root, it) for it in (-np.inf, np.inf))
                yield from islice(self.search_box(*box), WHOLE_ROUNDS)
            yield from self.settle_lead()
        finally:
            self._is_new = False

    def _differences(self, centre: Relaxation) -> Pausable[Bools]:
        """Go on with the relaxation, by cuts halfway between its optimum and the inner point."""
        workspace, inner, outer = self.workspace, self._inner or centre, centre.root
        for _ in range(RELAXED_ROUNDS):
            master = Master(workspace, workspace.lps.nearest_cuts(inner.root, MOST_CUTS)).program
            lp = replace(master, integer=np.zeros_like(master.integer))
            found = workspace.solve(lp, NO_LIMITS, self._solver)
            if (bound := found.objective[0]) == np.inf:
                break
            outer = found.x[0, : len(outer)]
            point = workspace.lps.at((outer + inner.root) / 2)
            self._inner = inner = min(inner, point, key=lambda it: it.value)
            yield
            if inner.value - bound <= SETTLED * (centre.value - bound):
                break
        other = outer if self._is_new or self.random.random() < 0.5 else inner.root
        return np.abs(other - centre.root) > APART
