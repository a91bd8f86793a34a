"""What the driver asks of a method, and what it gives it."""

import math
from dataclasses import dataclass
from typing import Protocol, TypeVar

from distsp.certificate.certificate import Certificate
from distsp.parallel.communicator import Communicator
from distsp.parallel.snapshot import Share, Snapshot
from distsp.problem.model import CompiledProblem
from distsp.solvers.interface import SolverSettings

State = TypeVar("State")


@dataclass(frozen=True)
class Context:
    problem: CompiledProblem
    comm: Communicator
    solver: SolverSettings
    certificate: Certificate


@dataclass(frozen=True)
class Progress:
    """A method's own view of a step. It steers the driver and proves nothing."""

    primal_residual: float = math.nan
    dual_residual: float = math.nan
    is_done: bool = False  # further steps would change nothing
    wants_certificate: bool | None = None  # by default the driver judges by the residuals


class Method(Protocol[State]):
    """Built from frozen settings and a context. All ranks make each call together, and get the
    same Progress. The object holds models and caches; the mathematics is all in the state."""

    description: str

    @property
    def share(self) -> Share: ...

    def open(self) -> None:
        """Before the start: a quick try at a certificate, which may leave nothing to do."""
        return

    def start(self) -> tuple[State, Progress]: ...

    def step(self, state: State) -> tuple[State, Progress]: ...

    def certify(self, state: State) -> float:
        """Offer a bound and a policy to the certificate. Returns the effort, in steps."""

    def certificate_seconds(self) -> float | None:
        """The time to keep for a last certificate on this rank; by default, the last one's."""
        return None

    def balance(self, state: State) -> State:
        """Before each step: the one place where bundles may change rank."""
        return state

    def save(self, state: State | None, snapshot: Snapshot) -> None:
        """The state is None if the run has ended before its start did."""
        return

    def restore(self, snapshot: Snapshot) -> State | None:
        """Once the certificate has been restored. None if the method must start afresh."""
        return None

    def close(self) -> None:
        """Called on each rank alone, however the run has ended."""
        return
