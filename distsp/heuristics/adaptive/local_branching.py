"""Searches on a master problem of cuts, near the best first stage."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from distsp.heuristics.adaptive.first_stage_search import FirstStageSearch
from distsp.heuristics.adaptive.heuristic import Pausable
from distsp.heuristics.adaptive.master import MASTER_LIMITS, MOST_CUTS, CentredMaster
from distsp.heuristics.adaptive.workspace import NEGLIGIBLE
from distsp.programs.batch import Programs

MASTER_ENTRIES = 20_000  # of all cuts
FIRST_RADIUS, FIRST_STEP = 4.0, 0.01  # the latter of the cost


class MasterSearch(FirstStageSearch):
    _seconds = 0.0  # of the last master

    @property
    def expected_seconds(self) -> float:
        return self._seconds

    def attempt(self) -> Pausable[None]:
        workspace, centre, cuts = self.workspace, self.centre(), self.workspace.lps.cuts
        if centre.value == np.inf:
            return
        density = np.count_nonzero(cuts.slopes) / np.isfinite(cuts.intercepts).sum() + 1
        count = int(np.clip(MASTER_ENTRIES / (density * cuts.group_count), 2, MOST_CUTS))
        master = CentredMaster(
            workspace, centre.root, workspace.lps.nearest_cuts(centre.root, count)
        )
        found = workspace.solve(
            self.program(master, centre.value), MASTER_LIMITS, workspace.quick_solver
        )
        predicted = centre.value - master.program.objective_at(found.x)[0]
        self._seconds = found.seconds[0]
        if found.objective[0] == np.inf or predicted <= 10 * NEGLIGIBLE * abs(centre.value):
            self.adapt(None)
            return
        yield
        point = workspace.lps.at(found.x[0, : len(centre.root)])
        self.adapt((centre.value - point.value) / predicted)
        self.follow(point)
        yield from self.settle_lead()

    @abstractmethod
    def program(self, master: CentredMaster, value: float) -> Programs:
        """The MILP to solve, where the centre has that relaxed cost."""

    @abstractmethod
    def adapt(self, share: float | None) -> None:
        """That share of the predicted decrease came true. None if the master had no better
        point."""


class LocalBranching(MasterSearch):
    """The master's best point within a distance, after Rei, Cordeau, Gendreau and Soriano,
    Accelerating Benders decomposition by local branching."""

    name = "local branching"
    _radius = FIRST_RADIUS

    def program(self, master: CentredMaster, value: float) -> Programs:
        return replace(master.within(round(self._radius)), constant=np.full((1, 1), -value))

    def adapt(self, share: float | None) -> None:
        factor = 1.5 if share is None or share > 0.5 else 1.0 if share > 0 else 0.8
        self._radius = float(np.clip(factor * self._radius, 2, 2 + self.form.starts[1]))


class ProximitySearch(MasterSearch):
    """The nearest point that the master deems better by a step, after Boland, Fischetti, Monaci and
    Savelsbergh, Proximity Benders: a decomposition heuristic for stochastic programs."""

    name = "proximity search"
    _step = FIRST_STEP

    def program(self, master: CentredMaster, value: float) -> Programs:
        return master.nearest(value - self._step * abs(value))

    def adapt(self, share: float | None) -> None:
        factor = 0.3 if share is None else 2.0 if share > 0.5 else 1.0 if share > 0 else 0.8
        self._step = float(np.clip(factor * self._step, 1e-5, 0.5))
