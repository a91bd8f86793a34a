"""What the driver asks of a method."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

from distsp.arrays import Floats
from distsp.parallel.snapshot import Share, Snapshot

if TYPE_CHECKING:
    from distsp.methods.scenario_cuts import ScenarioCuts

State = TypeVar("State")


@dataclass(frozen=True)
class Progress:
    """A method's own view of a step. It steers the driver and proves nothing."""

    primal_residual: float = math.nan
    dual_residual: float = math.nan
    is_done: bool = False  # further steps would change nothing
    wants_certificate: bool | None = None  # by default the driver judges by the residuals
    can_be_cut_short: bool = False  # the next step loses nothing if time runs out during it
    is_waiting: bool = False  # the step has only waited for solvers that work elsewhere
    is_preparing: bool = False  # for a new phase, of which the steps so far tell nothing
    is_mostly_serial: bool = False  # the next step leaves all but the last rank idle for long
    promises_policy: bool = False  # the next step prices what is likely to be the best one


class Method(ABC, Generic[State]):
    """A method is built from its settings and a context. All ranks make each call together, and get
    the same Progress. The object holds models and caches; the mathematics is all in the state."""

    description: str  # for the log
    takes_other_data = False  # it can restore the state of a run on other data, as a start

    @property
    def provisional_bound(self) -> float:
        """A bound that no policy refutes so far, and that it has yet to offer the certificate."""
        return -math.inf

    @property
    def relaxed_root(self) -> Floats | None:
        """The first stage at its latest solution of an integer problem's relaxation."""
        return None

    @property
    @abstractmethod
    def share(self) -> Share:
        """The part of the tree for which this rank holds the method's policies and state."""

    @abstractmethod
    def start(self) -> tuple[State, Progress]: ...

    @abstractmethod
    def step(self, state: State) -> tuple[State, Progress]: ...

    def certify(self, state: State) -> float:
        """Offer a bound and a policy to the certificate. Returns the work that took, in steps."""
        return 0.0

    def first_stage(self, state: State) -> Floats | None:
        """The root's decision in its iterate, near which the heuristics then search. It need not be
        feasible, and only the first rank's counts. None, on all ranks, for a method that has none
        or calls the heuristics itself."""
        return None

    def collect(self, waits: bool) -> None:
        """Offer the certificate what has been solved beside the steps. It follows each step, and
        `waits` after the last."""
        return

    def pause(self) -> None:
        """Stop what it solves beside its steps until the next one, since the cores are needed."""
        return

    def certificate_seconds(self) -> float | None:
        """The time to keep for a last certificate on this rank; by default, the last one's."""
        return None

    def scenario_cuts(self, state: State) -> "ScenarioCuts | None":
        """What its duals prove of each scenario, for another method to start from.
        This and the next are for the portfolio alone."""
        return None

    def learn(self, handed: "ScenarioCuts") -> None:
        """Take another method's cuts. They may come before the start, or between steps."""
        return

    def save(self, state: State | None, snapshot: Snapshot) -> None:
        """Keep what a later run needs. The state is None if this one ended before its start did."""
        return

    def restore(self, snapshot: Snapshot) -> State | None:
        """The saved state, or None for a fresh start. The certificate has been restored already."""
        return None

    def centre_at(self, root: Floats) -> bool:
        """Take a user's first stage to start from. Tells whether `start` makes it a policy."""
        return False

    def close(self) -> None:
        """Release what the method holds. Each rank calls this alone, however the run has ended."""
        return
