"""One stage of a backward pass: the children's solutions at trial states become parents' cuts.

`tree_step` and `graph_step` differ only in how they weigh the children's cuts into a parent's.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.answers import Answers
from distsp.cuts.cut_pool import CutPool
from distsp.cuts.cutsets import Cutsets
from distsp.cuts.generator import CutGenerator, Occasion, Stage
from distsp.cuts.integer_optimality import IntegerOptimalityCuts
from distsp.cuts.lagrangian import LagrangianCuts
from distsp.cuts.node_programs import Box
from distsp.cuts.strengthened import StrengthenedCuts
from distsp.parallel.communicator import Communicator
from distsp.schedule import Schedule

# The kinds of cut that follow the LP's. Each starts from the cut of the one before.
CUT_GENERATORS: list[type[CutGenerator]] = [
    StrengthenedCuts,
    LagrangianCuts,
    IntegerOptimalityCuts,
    Cutsets,
]
BRIEF_EFFORT, THOROUGH_EFFORT = 3, 20  # of a separation


class Solves(Protocol):
    """This rank's solves at some trial states."""

    @property
    def states(self) -> Floats: ...

    @property
    def parents(self) -> Ints:
        """For each solve, the place of its state."""

    @property
    def members(self) -> Ints:
        """For each solve, its node or outcome, as the stage numbers it."""


Trials = TypeVar("Trials", bound=Solves)


class BackwardStep(ABC, Generic[Trials]):
    """The step from a stage to the `cuts` of the one before. Its calls are collective."""

    def __init__(
        self, cuts: CutPool, stage: Stage, box: Callable[[], Box], comm: Communicator
    ) -> None:
        self.cuts, self._comm = cuts, comm
        kinds = [kind for kind in CUT_GENERATORS if kind.applies_to(stage.layout)]
        self.generators = [kind(stage, box(), cuts, comm) for kind in kinds]
        self._schedules = [Schedule(kind.work) for kind in kinds]

    def add_cuts(
        self, trials: Trials, lps: Answers, occasion: Occasion | None = None
    ) -> tuple[Floats, Answers]:
        """Add the LPs' cuts, and then the dearer kinds that suit the occasion. A kind follows
        whenever all before it have gained nothing, and on sampled paths also by its schedule.
        Returns the gain at each state, and the last answers."""
        gains, answers = self._weigh_in(trials, lps), lps
        cheap_gain = float(gains.sum())
        for generator, schedule in zip(self.generators, self._schedules, strict=True):
            if not (occasion and occasion in generator.occasions):
                continue
            is_due = occasion == Occasion.SAMPLED_PATH and schedule.is_due(cheap_gain)
            if not is_due and self._comm.any(gains.any()):
                break
            answers = generator.generate(trials.members, trials.states[trials.parents], answers)
            # Such a cut holds for its own node alone, so it has no duals to share.
            own = self._weigh_in(trials, replace(answers, duals=answers.duals[:, :0]))
            schedule.record(float(own.sum()))
            gains = gains + own
        return gains, answers

    @property
    def can_separate(self) -> bool:
        """Any rank may ask this alone."""
        return len(self.cuts.slopes) == 1 and any(it.can_separate for it in self.generators)

    def separate(self, state: Floats, effort: int) -> bool:
        """Add the inequalities on the state that the generators find. Tells whether there are
        any."""
        version = self.cuts.version
        for generator in (it for it in self.generators if it.can_separate):
            rows = generator.separate(state, effort)
            self.cuts.add_feasibility_cuts(np.zeros(len(rows), np.int64), rows)
        return self.cuts.version > version

    @abstractmethod
    def _weigh_in(self, trials: Trials, answers: Answers) -> Floats:
        """Give the parents the cuts that these answers make. Returns a gain for each state, which
        is positive where it got a new cut."""
