"""Stabilisations, which keep the master problem's next point near the best one so far.

A point's `value` is what the cuts predict. The *reach* says how far the next step may go, in a
measure that each stabilisation chooses for itself.
"""

from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.cuts.master_problem import MasterProblem, Point
from distsp.errors import Breakdown
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import LARGE_NODE

FIRST_STEP = 0.1  # of the largest value in the state
FEW_SCENARIOS = 32  # up to which each has a θ of its own


class Evaluation(Enum):
    """What a method learns of a trial point's cost."""

    EXACT = auto()  # that of a policy at all nodes, as in Benders decomposition
    OBSERVED = auto()  # a mean over a sample that keeps growing, as in stochastic decomposition
    BY_CUTS = auto()  # only what the cuts then say, as in SDDP


class Centre(NamedTuple):
    """The incumbent: the best point so far."""

    state: Floats
    value: float
    reach: float


class Trial(NamedTuple):
    """What came of a step. The last two are shares of the predicted decrease."""

    length: float
    gain: float
    proven_loss: float  # by the cuts alone, since below the root the policy may only be poor so far


class Stabilisation(ABC):
    """A rule for the next trial point. Its calls are collective, as the master problem's are."""

    def __init__(self, master: MasterProblem) -> None:
        self.master = master

    @staticmethod
    def applies_to(problem: CompiledProblem, evaluation: Evaluation) -> bool:
        return True

    @abstractmethod
    def point(self, centre: Centre, bound: float) -> Point:
        """The next trial point. `bound` is the best that is proven, or −inf. Where the point's cost
        is infinite, the method takes the master's own optimum."""

    def reach_for(self, state: Floats, length: float) -> float:
        """A reach that gives a step of about this length."""
        return length

    def after(self, reach: float, trial: Trial, null_steps: int) -> float:
        """The next reach. `null_steps` counts the trials since the centre last moved."""
        return reach


class TrustRegion(Stabilisation):
    """A box, as in Linderoth and Wright, Decomposition algorithms for stochastic programming on a
    computational grid. The master stays an LP, and starts from its last basis."""

    SETBACK = 0.1  # of the predicted decrease: a loss that shrinks the region

    @staticmethod
    def applies_to(problem: CompiledProblem, evaluation: Evaluation) -> bool:
        return evaluation == Evaluation.EXACT

    def point(self, centre: Centre, bound: float) -> Point:
        return self.master.within(centre.state, centre.reach)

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

    @staticmethod
    def applies_to(problem: CompiledProblem, evaluation: Evaluation) -> bool:
        return evaluation == Evaluation.EXACT and has_few_large_nodes(problem)

    def point(self, centre: Centre, bound: float) -> Point:
        state, _, reach = centre
        try:
            inner = self.master.near(state, 1 / reach)
        except Breakdown:
            return self.master.within(state, reach * self.master.slope_at(state))
        if inner.cost == np.inf:
            return inner
        vertex = self.master.within(inner.state, self.SNAP * distance(inner.state, state))
        return vertex if vertex.cost < np.inf else inner

    def reach_for(self, state: Floats, length: float) -> float:
        return length / self.master.slope_at(state)

    def after(self, reach: float, trial: Trial, null_steps: int) -> float:
        fitted = reach / max(2 * (1 - trial.gain), 1 / self.MOST_GROWTH)  # by a parabola
        if trial.gain > 1 / 2:
            return fitted
        is_due = null_steps and not null_steps % (self.PATIENCE + 1)
        return max(fitted, reach / 2) if is_due else reach


class Regularised(Stabilisation):
    """A quadratic penalty whose weight changes only a little at a time, since each step's values
    are noisy. See Higle and Sen, Finite master programs in regularized stochastic decomposition."""

    @staticmethod
    def applies_to(problem: CompiledProblem, evaluation: Evaluation) -> bool:
        return evaluation == Evaluation.OBSERVED

    def point(self, centre: Centre, bound: float) -> Point:
        return self.master.near(centre.state, 1 / centre.reach)

    def reach_for(self, state: Floats, length: float) -> float:
        return length / (sum(float(np.linalg.norm(it)) for it in self.master.slopes_at(state)) or 1)

    def after(self, reach: float, trial: Trial, null_steps: int) -> float:
        return reach / (1.1 if null_steps else 0.7)


# A method takes the first that applies to it, and with none the master's own optimum.
STABILISATIONS: list[type[Stabilisation]] = [
    Proximal,
    TrustRegion,
    Regularised,
]


def stabilisation_of(master: MasterProblem, evaluation: Evaluation) -> Stabilisation | None:
    problem = master.layout.problem
    return next((it(master) for it in STABILISATIONS if it.applies_to(problem, evaluation)), None)


def has_few_large_nodes(problem: CompiledProblem) -> bool:
    """Whether each scenario can have a θ of its own, and costs far more than the master."""
    tree, root = problem.tree, problem.stages[0]
    size, width = len(problem.stages[-1].matrix.rows), root.columns + root.rows
    is_plain = tree.stages == 2 and not (problem.has_integers or problem.has_quadratic_rows)
    return is_plain and tree.scenarios <= FEW_SCENARIOS and size >= max(LARGE_NODE, width**2)


def size_of(state: Floats, problem: CompiledProblem) -> float:
    return float(np.abs(state).max(initial=0.0)) or problem.quantity_unit


def distance(one: Floats, other: Floats) -> float:
    return float(np.abs(one - other).max(initial=0.0))
