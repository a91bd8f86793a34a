"""What the searches among the first stages of a two-stage problem share."""

from dataclasses import replace

import numpy as np

from distsp.arrays import Floats
from distsp.heuristics.adaptive.heuristic import AdaptiveHeuristic, Pausable
from distsp.heuristics.adaptive.master import MASTER_LIMITS, MOST_CUTS, Master
from distsp.heuristics.adaptive.pricing import price
from distsp.heuristics.adaptive.scenario_lps import Relaxation, has_scenario_lps
from distsp.heuristics.adaptive.workspace import NEGLIGIBLE, Workspace
from distsp.problem.model import CompiledProblem


class FirstStageSearch(AdaptiveHeuristic):
    """The cuts propose, the relaxed recourse judges, and only then is any MILP solved."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._centre: Relaxation | None = None

    @staticmethod
    def applies_to(problem: CompiledProblem) -> bool:
        return has_scenario_lps(problem) and bool(problem.stages[0].integer.any())

    @property
    def is_ready(self) -> bool:
        return super().is_ready and self.workspace.is_root_free

    def centre(self) -> Relaxation:
        """The best solution's first stage, or a lead that looks better."""
        workspace = self.workspace
        assert workspace.x is not None
        root: Floats = workspace.x[: self.form.starts[1]]
        if not (self._centre and np.array_equal(self._centre.root, root)):
            self._centre = workspace.lps.at(root)
        if workspace.lead and workspace.lead.value >= self._centre.value:
            workspace.lead = None
        return workspace.lead or self._centre

    def search_box(self, lower: Floats, upper: Floats) -> Pausable[None]:
        """Benders' method within these bounds on the integers, with a pause after each round."""
        workspace, cuts, width = self.workspace, self.workspace.lps.cuts, len(lower)
        at, since = np.flatnonzero(self.form.problem.stages[0].integer), cuts.clock
        while True:
            best, recent = self.centre(), np.flatnonzero(cuts.used_at[0] > since)
            slots = np.union1d(workspace.lps.nearest_cuts(best.root, MOST_CUTS), recent)
            master = Master(workspace, slots).program
            limits = master.lower.copy(), master.upper.copy()
            for limit in limits:
                limit[0, at] = limit[0, at].clip(lower[at], upper[at])
            constant = np.full((1, 1), -best.value)
            master = replace(master, lower=limits[0], upper=limits[1], constant=constant)
            found = workspace.solve(master, MASTER_LIMITS, workspace.quick_solver)
            if found.objective[0] >= -10 * NEGLIGIBLE * abs(best.value):
                return
            self.follow(workspace.lps.at(found.x[0, :width]))
            yield

    def settle_lead(self) -> Pausable[None]:
        """Price the lead, if that takes no MILP. Otherwise the local search will."""
        if (lead := self.workspace.lead) and not self.form.problem.has_integer_recourse:
            yield from price(self.workspace, lead)
            self.workspace.lead = None if self.workspace.lead is lead else self.workspace.lead

    def follow(self, point: Relaxation) -> None:
        """Make a first stage the lead, if its relaxed cost is the best."""
        if point.value < (best := self.centre().value) - NEGLIGIBLE * abs(point.value):
            self.workspace.lead = point
            self.workspace.promise += min((best - point.value) / abs(point.value or 1.0), 1.0)
