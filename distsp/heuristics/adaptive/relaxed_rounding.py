"""Rounding the first stage at which a method has solved the relaxation."""

import numpy as np

from distsp.heuristics.adaptive.first_stage_search import FirstStageSearch
from distsp.heuristics.adaptive.heuristic import Pausable
from distsp.heuristics.adaptive.repair import repaired
from distsp.heuristics.adaptive.workspace import Workspace
from distsp.tolerances import INTEGRALITY

THRESHOLDS = 0.5, 0.3, 0.7, 0.1  # from which a fraction goes up; later each draws its own


class RelaxedRounding(FirstStageSearch):
    """That point has seen all scenarios, and a dive only a sample."""

    name = "relaxed rounding"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._thresholds = [it for k, it in enumerate(THRESHOLDS) if workspace.has_duty(k)]

    @property
    def is_ready(self) -> bool:
        return super().is_ready and self.workspace.relaxed_root is not None

    @property
    def is_urgent(self) -> bool:
        return bool(self._thresholds)

    def attempt(self) -> Pausable[None]:
        workspace, integer = self.workspace, self.form.problem.stages[0].integer
        root, drawn = workspace.relaxed_root, self.random.uniform(INTEGRALITY, 1, len(integer))
        assert root is not None
        thresholds = self._thresholds.pop(0) if self._thresholds else drawn
        root = np.where(integer, np.ceil(root - thresholds) + 0.0, root)
        self.follow((yield from repaired(workspace, root, is_rounded=True)))
        yield from self.settle_lead()
