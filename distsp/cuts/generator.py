"""The interface of a kind of cut that is stronger, and dearer, than the LP's."""

from dataclasses import dataclass
from enum import Flag, auto
from typing import ClassVar, Protocol

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.answers import Answers
from distsp.cuts.cut_pool import CutPool
from distsp.cuts.node_programs import Box, NodeLayout
from distsp.parallel.communicator import Communicator
from distsp.programs.batch import Programs


class Occasion(Flag):
    """Where the state comes from at which a cut is wanted."""

    RELAXED_ROOT = auto()  # the optimum of the root's LP relaxation, before a search
    CANDIDATE = auto()  # a decision that may beat the incumbent, and that no LP cut rules out
    SAMPLED_PATH = auto()  # a decision of the policy, on a path of SDDP


class Stage(Protocol):
    """What a generator may ask of the stage whose nodes give the cuts. Its calls are collective."""

    @property
    def layout(self) -> NodeLayout: ...

    @property
    def programs(self) -> Programs:
        """This rank's LPs, without cuts and with the state as their first columns."""

    def solve_milps(self, members: Ints, states: Floats) -> Answers:
        """The members with their integers. One that is proven infeasible has a violation."""

    def relax_state(self, members: Ints, prices: Floats, box: Box) -> tuple[Floats, Floats]:
        """The members' MILPs with a copy of the state that is free within the box, and is paid
        these prices. Returns their bounds, which are −inf without a proof, and the copies."""


@dataclass
class CutGenerator:
    """A generator serves one stage. It overrides `generate`, or `separate` and `can_separate`.
    Nothing checks a cut, so each must hold at every state that the parent may take."""

    occasions: ClassVar[Occasion] = Occasion.CANDIDATE | Occasion.SAMPLED_PATH
    work: ClassVar[float] = 1.0  # of one call of `generate`, in rounds of the members' LPs
    stage: Stage
    box: Box  # around every state that the parent may take
    pool: CutPool  # the parent's
    comm: Communicator

    @staticmethod
    def applies_to(layout: NodeLayout) -> bool:
        """Whether this kind of cut is valid, and of use, for a stage."""
        return True

    def generate(self, members: Ints, states: Floats, weaker: Answers) -> Answers:
        """A cut for each member at its state, given the best one so far. Collective."""
        return weaker

    @property
    def can_separate(self) -> bool:
        """Whether `separate` may find anything now. Any rank may ask alone."""
        return False

    def separate(self, state: Floats, effort: int) -> Floats:
        """Inequalities intercept + slopes·state ≤ 0 that a state violates, which may be fractional.
        They are the same on all ranks, and `effort` is a number of searches. Collective."""
        return np.zeros((0, 1 + len(state)))
