"""Keeping the master problem's next point near the centre, which is the best point so far.

A point's `value` is what the cuts predict. The `reach` says how far the next step may go.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.cuts.master_problem import MasterProblem, Point
from distsp.errors import Breakdown


class Trial(NamedTuple):
    """What came of a step. The last two are shares of the predicted decrease."""

    length: float
    gain: float
    proven_loss: float  # by the cuts alone, since below the root the policy may only be poor so far


class Stabilisation(ABC):
    def __init__(self, master: MasterProblem) -> None:
        self._master = master

    @abstractmethod
    def point(self, centre: Floats, reach: float) -> Point: ...

    @abstractmethod
    def reach_for(self, centre: Floats, length: float) -> float:
        """A reach that gives a step of about this length."""

    @abstractmethod
    def after(self, reach: float, trial: Trial, null_steps: int) -> float: ...


class TrustRegion(Stabilisation):
    """A box, as in Linderoth and Wright, Decomposition algorithms for stochastic programming on a
    computational grid. The master stays an LP, and starts from its last basis."""

    SETBACK = 0.1  # of the predicted decrease: a loss that shrinks the region

    def point(self, centre: Floats, reach: float) -> Point:
        return self._master.within(centre, reach)

    def reach_for(self, centre: Floats, length: float) -> float:
        return length

    def after(self, reach: float, trial: Trial, null_steps: int) -> float:
        if trial.gain > 0:
            return reach * (2 if trial.gain > 1 / 2 and trial.length > 0.9 * reach else 1)
        if trial.proven_loss > self.SETBACK and trial.length > 0:
            return min(reach, trial.length) / min(1 + trial.proven_loss, 4.0)
        return reach


class Proximal(Stabilisation):
    """A quadratic penalty, whose weight is one over the reach, as in Kiwiel, Proximity control in
    bundle methods for convex nondifferentiable minimization.

    A box moves nearly every variable as far as it may. This moves each by what it gains, so the
    subproblems need far fewer pivots, but the master is a QP that is solved from scratch.
    """

    MOST_GROWTH, PATIENCE = 4.0, 3  # the null steps that improve the cuts before the reach shrinks
    SNAP = 1e-3  # of a step: the box in which an LP takes an interior point's answer to a vertex

    def point(self, centre: Floats, reach: float) -> Point:
        try:
            inner = self._master.near(centre, 1 / reach)
        except Breakdown:
            return self._master.within(centre, reach * self._master.slope_at(centre))
        if inner.cost == np.inf:
            return inner
        vertex = self._master.within(inner.state, self.SNAP * distance(inner.state, centre))
        return vertex if vertex.cost < np.inf else inner

    def reach_for(self, centre: Floats, length: float) -> float:
        return length / self._master.slope_at(centre)

    def after(self, reach: float, trial: Trial, null_steps: int) -> float:
        fitted = reach / max(2 * (1 - trial.gain), 1 / self.MOST_GROWTH)  # by a parabola
        if trial.gain > 1 / 2:
            return fitted
        is_due = null_steps and not null_steps % (self.PATIENCE + 1)
        return max(fitted, reach / 2) if is_due else reach


def distance(one: Floats, other: Floats) -> float:
    return float(np.abs(one - other).max(initial=0.0))
