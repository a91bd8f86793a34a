"""The interface of a heuristic of the adaptive search."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import ClassVar, TypeVar

from distsp.heuristics.adaptive.workspace import Workspace
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem

Outcome = TypeVar("Outcome")
# Work that yields wherever it may be paused, and returns its outcome.
Pausable = Generator[None, None, Outcome]


class AdaptiveHeuristic(ABC):
    """It offers solutions to its rank's workspace, and gets time by what they gain."""

    name: ClassVar[str]  # by which a result credits it

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.form, self.random = workspace, workspace.form, workspace.random

    @staticmethod
    def applies_to(problem: CompiledProblem) -> bool:
        return True

    @property
    def is_ready(self) -> bool:
        """Whether an attempt could find anything now. By default it needs a solution."""
        return self.workspace.x is not None

    @property
    def is_urgent(self) -> bool:
        """Whether it is about to make the others' work on the best solution needless."""
        return False

    @property
    def expected_seconds(self) -> float:
        """A guess at the time to its next pause, which it must earn first."""
        return 0.0

    def confer(self, comm: Communicator) -> None:  # noqa: B027
        """Learn from the other ranks, after a slice. Collective."""

    @abstractmethod
    def attempt(self) -> Pausable[None]:
        """One try. During a pause, the workspace may get a better solution from elsewhere."""
