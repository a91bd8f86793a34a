"""What the searches among the first stages of a two-stage problem share."""

import numpy as np

from distsp.arrays import Floats
from distsp.heuristics.adaptive.heuristic import AdaptiveHeuristic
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

    def follow(self, point: Relaxation) -> None:
        """Make a first stage the lead, if its relaxed cost is the best."""
        if point.value < (best := self.centre().value) - NEGLIGIBLE * abs(point.value):
            self.workspace.lead = point
            self.workspace.promise += min((best - point.value) / abs(point.value or 1.0), 1.0)
