"""The interface of a kind of cut that is stronger, and dearer, than the LP's."""

from abc import ABC, abstractmethod

from distsp.arrays import Floats, Ints
from distsp.cuts.answers import Answers
from distsp.cuts.stage_solver import StageSolver
from distsp.parallel.communicator import Communicator


class CutGenerator(ABC):
    """A generator serves one stage, whose LPs `solver` solves. All ranks call it together."""

    def __init__(self, solver: StageSolver, comm: Communicator) -> None:
        self.solver, self.comm = solver, comm

    @staticmethod
    @abstractmethod
    def applies_to(solver: StageSolver) -> bool:
        """Whether this kind of cut is valid, and of use, for the solver's stage."""

    @abstractmethod
    def generate(self, members: Ints, states: Floats, weaker: Answers) -> Answers:
        """A cut for each of the solver's `members` at its state, where the `weaker` ones have
        failed to cut that state off. It must hold at every state that the parent may take."""
