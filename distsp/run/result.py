"""What a run found, in the user's own sense."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from distsp.arrays import Floats
from distsp.certificate.certificate import Certificate
from distsp.certificate.policy import Policy
from distsp.certificate.verdicts import Conflict, as_objects
from distsp.parallel.communicator import Communicator
from distsp.parallel.snapshot import Share, Snapshot
from distsp.problem.model import CompiledProblem
from distsp.timing import Credit

EXIT_CODES = {
    "optimal": 0,
    "converged": 0,
    "time_limit": 0,
    "iteration_limit": 0,
    "infeasible": 3,
    "unbounded": 3,
    "interrupted": 75,
}
UNREAD = "the problem was still being read, so there is nothing to report or to save"


class Iteration(NamedTuple):
    """One iteration. What is not known yet is infinite."""

    iteration: int
    bound: float
    objective: float
    gap: float
    seconds: float
    primal_residual: float
    dual_residual: float


@dataclass(frozen=True)
class Reduction:
    """The smaller problem of `--reduce`. Its figures hold for it alone."""

    status: str
    probabilities: dict[str, float]  # of its scenarios, by name
    distance: float  # from the whole distribution, as a share of the best single scenario's
    objective: float | None
    bound: float | None
    gap: float | None


@dataclass(frozen=True)
class RunResult:
    status: str
    cause: str  # for people; may be empty
    method: str
    problem: CompiledProblem
    certificate: Certificate
    history: list[Iteration]
    ranks: int
    share: Share
    snapshot: Callable[[], Snapshot]  # all ranks call it together
    state_owner: str  # the method whose state that is
    duals: Policy | None = None  # weighted by probability
    conflict: tuple[Conflict, ...] = ()
    reduced: Reduction | None = None
    credits: dict[str, Credit] = field(default_factory=dict)  # on the first rank, by heuristic

    @property
    def root(self) -> Floats | None:
        """The first stage, which only the first rank is sure to hold."""
        policy = self.certificate.policy
        return (
            policy.decisions[0][0] if policy and policy.scenarios else self.certificate.first_stage
        )

    def summary(self) -> dict[str, Any]:
        """The JSON object. Only the first rank is sure to hold the first-stage decision."""
        last, root, first_stage = self.history[-1], self.root, None
        estimate, names = self.certificate.estimate, self.problem.decision_names
        extras: dict[str, Any] = {"reduced": asdict(self.reduced)} if self.reduced else {}
        extras |= {"conflict": as_objects(self.conflict)} if self.conflict else {}
        credits = {name: asdict(it) for name, it in self.credits.items()}
        extras |= {"heuristics": credits} if credits else {}
        if root is not None:
            first_stage = dict(zip(names, (root + 0.0).tolist(), strict=False))
        return {
            "status": self.status,
            "method": self.method,
            "sense": self.problem.sense,
            "objective": known(last.objective),
            "bound": known(last.bound),
            "gap": known(last.gap),
            "estimate": asdict(estimate.times(self.problem.sign)) if estimate else None,
            "iterations": last.iteration,
            "seconds": last.seconds,
            "ranks": self.ranks,
            "stages": self.problem.tree.stages,
            "scenarios": self.problem.scenario_count,
            "sampled": self.problem.sampled,
            "first_stage": first_stage,
            "phases": dict(self.certificate.phases),
            **extras,
        }


def all_credits(comm: Communicator) -> dict[str, Credit]:
    """Each heuristic's seconds on the mean rank, and all its gains, the largest first. Collective,
    and only the first rank gets them."""
    totals = defaultdict[str, Credit](Credit)
    for credits in comm.collect(dict(comm.timers.credits)):
        for name, own in credits.items():
            totals[name].seconds += own.seconds / comm.size
            totals[name].gain += own.gain
            totals[name].policies += own.policies
    return dict(sorted(totals.items(), key=lambda it: (-it[1].gain, -it[1].policies, it[0])))


def unread_summary(status: str, method: str, seconds: float, ranks: int) -> dict[str, Any]:
    """The JSON object of a run that was stopped before its problem had been read."""
    unknown = dict.fromkeys(("sense", "objective", "bound", "gap", "estimate"))
    figures = {"iterations": 0, "seconds": seconds, "ranks": ranks}
    rest = {"stages": None, "scenarios": None, "sampled": False, "first_stage": None}
    phases = {"phases": dict.fromkeys(("bound", "policy"))}
    return {"status": status, "method": method, **unknown, **figures, **rest, **phases}


def known(value: float) -> float | None:
    return value + 0.0 if math.isfinite(value) else None
