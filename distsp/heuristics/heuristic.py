"""The interface of a heuristic."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.heuristics.dive import Dive
from distsp.heuristics.guide import Budget, BundleGuide, Guide
from distsp.parallel.snapshot import Snapshot
from distsp.problem.model import CompiledProblem
from distsp.subproblems.bundles import Bundles


@dataclass
class Heuristic(ABC):
    """A source of policies, for any method. Its calls are collective. The context holds the
    incumbent, and the dive makes a policy of a first stage."""

    name: ClassVar[str]  # by which a result credits it
    context: Context
    dive: Dive  # shared by all heuristics, so that no first stage is tried twice
    work: float = 0.0  # this rank's solves so far, apart from the dive's, in bundles

    def __post_init__(self) -> None:
        """Set up the heuristic's own state."""
        return

    @staticmethod
    def applies_to(problem: CompiledProblem) -> bool:
        return problem.has_integers

    @abstractmethod
    def run(self, guide: Guide, budget: Budget) -> Iterator[Policy]:
        """Yield any number of policies. Each is checked, and kept if it is the best so far, before
        the heuristic goes on. So none needs to be feasible."""

    def collect(self, waits: bool) -> Iterator[Policy]:
        """Yield the policies of a search that has outlasted `run`, once it is over."""
        return iter(())

    def close(self) -> None:
        """Drop such a search. Each rank calls this alone."""
        return

    def save(self, snapshot: Snapshot) -> None:
        return

    def restore(self, snapshot: Snapshot) -> None:
        return


class BundleHeuristic(Heuristic):
    """A heuristic that works from the bundles' disagreeing solutions, where a method has such."""

    @property
    def bundles(self) -> Bundles:
        return self.dive.bundles

    def run(self, guide: Guide, budget: Budget) -> Iterator[Policy]:
        assert isinstance(guide, BundleGuide)
        return self.search(guide, budget)

    @abstractmethod
    def search(self, guide: BundleGuide, budget: Budget) -> Iterator[Policy]:
        """Yield policies, as `run` does."""
