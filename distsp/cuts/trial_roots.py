"""Stabilising the root of a method that knows a trial point's cost only by its cuts."""

import math

from distsp.cuts.master_problem import MasterProblem, Point
from distsp.cuts.stabilisation import (
    FIRST_STEP,
    Centre,
    Evaluation,
    Trial,
    distance,
    size_of,
    stabilisation_of,
)


class TrialRoots:
    """New cuts raise all values, so the centre is priced again beside each trial point."""

    def __init__(self, master: MasterProblem) -> None:
        self._master, self._stabilisation = master, stabilisation_of(master, Evaluation.BY_CUTS)
        self._points: tuple[Point, Point] | None = None  # the centre, and the last trial
        self._reach, self._null_steps = math.inf, 0

    def next(self, lowest: Point, bound: float) -> Point:
        """The point at which to take cuts, given the master's own optimum. Collective."""
        if not (stabilisation := self._stabilisation):
            return lowest
        if not self._points:
            length = FIRST_STEP * size_of(lowest.state, self._master.layout.problem)
            self._points = (lowest, lowest)
            self._reach = stabilisation.reach_for(lowest.state, length)
            return lowest
        predicted = self._points[0].value - self._points[1].value
        centre, trial = (self._master.point_at(it.x) for it in self._points)
        gain = (centre.value - trial.value) / predicted if 0 < predicted < math.inf else 0.0
        self._null_steps = 0 if trial.value < centre.value else self._null_steps + 1
        outcome = Trial(distance(trial.state, centre.state), gain, -gain)
        self._reach = stabilisation.after(self._reach, outcome, self._null_steps)
        centre = centre if self._null_steps else trial
        point = stabilisation.point(Centre(centre.state, centre.value, self._reach), bound)
        self._points = centre, point if point.cost < math.inf else lowest
        return self._points[1]
