"""Where a problem comes from. It is compiled only once the ranks and the sample are known."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from distsp.arrays import Floats, Ints
from distsp.errors import InputError
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.timing import Timers
from distsp.transforms.sampling import Draw, sampled

Extra = tuple[int, Mapping[str, Any]]  # an outcome's node, and its values by name
Extras = Mapping[int, Sequence[Extra]]  # by stage
Work = TypeVar("Work")


class Solution(NamedTuple):
    """A run's answer in the user's own sense. All ranks call each function together, with any
    scenarios, and get a row for each."""

    objective: float
    is_optimal: bool
    column_names: Sequence[str]
    row_names: Sequence[str]
    values: Callable[[Ints], Floats]
    duals: Callable[[Ints], Floats] | None  # not weighted by probability


class Problem(ABC):
    """A stochastic program, ready for `solve` and `evaluate`. Its methods are not public."""

    @abstractmethod
    def compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        """A problem from which each rank can read any node. Collective."""

    def check(self, draw: Draw) -> CompiledProblem | None:
        """Compile on one process, with modest effort. None if the whole would be too costly."""
        return self.compile(Communicator(Timers()), draw)

    def with_outcomes(self, extras: Extras) -> "Problem":
        """The problem with further outcomes after each stage's own, which have no probability."""
        raise InputError(
            "only a problem from from_stages or from_arrays takes outcomes by their values; "
            "give each outcome's number instead"
        )

    def finish(self, solution: Solution, comm: Communicator) -> None:
        """Hand a policy of the last problem compiled back to the user's models."""
        return


class Kept(Generic[Work]):
    """What a source has read, for as long as all ranks have it and its tables are open."""

    def __init__(self) -> None:
        self._kept: tuple[Work, Communicator] | None = None

    def get(self, comm: Communicator, read: Callable[[], Work]) -> Work:
        if comm.any(not self._kept or self._kept[1].has_closed_tables) or not self._kept:
            self._kept = read(), comm
        return self._kept[0]


class Precompiled(Problem):
    def __init__(self, problem: CompiledProblem) -> None:
        self._problem = problem

    def compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        return sampled(self._problem, draw)
