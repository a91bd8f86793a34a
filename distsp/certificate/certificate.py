"""The best proven bound and the best checked policy of a run."""

import math
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints, Numbers
from distsp.certificate.appraisal import Appraisal, appraise
from distsp.certificate.estimate import Interval
from distsp.certificate.policy import Policy
from distsp.errors import SolverError
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.transforms.penalties import without_stray_penalties
from distsp.transforms.scaling import column_units

# A policy that uses its feasibility tolerance can cost slightly less than the optimum.
CROSSING_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Multipliers:
    """The multipliers of nonanticipativity, weighted to add up to zero over each shared node."""

    scenario_starts: Numbers  # of all bundles
    columns: Ints  # path columns
    first_bundle: int
    values: Floats  # this rank's bundles × columns
    bound: float  # the Lagrangian bound that they give


class Checked(NamedTuple):
    """A policy, the result of its check on the user's data, and what found it."""

    policy: Policy
    appraisal: Appraisal
    finder: str


def relative_gap(bound: float, objective: float) -> float:
    if (difference := objective - bound) == 0:
        return 0.0
    return difference / abs(objective) if math.isfinite(difference) and objective else math.inf


class Certificate:
    """Values are costs, to be minimised. All ranks make each offer together."""

    def __init__(self, problem: CompiledProblem, comm: Communicator, method: str = "") -> None:
        """The `method` is credited with every offer that names no other finder."""
        self._problem, self._comm, self.method = problem, comm, method
        self.phases: dict[str, str | None] = {"bound": None, "policy": None}  # what found each
        self.bound, self.objective, self._size = -math.inf, math.inf, 0.0
        self.own_bound = -math.inf  # the best of those that were offered, and not adopted
        self.policy: Policy | None = None
        self.multipliers: Multipliers | None = None
        self.best_under_cap = Appraisal()  # which shows whether the cap on penalties is too low
        self.offered: Checked | None = None  # the best policy under that cap
        # From methods that sample. Neither is checked, and neither counts towards the gap.
        self.first_stage: Floats | None = None
        self.estimate: Interval | None = None

    @property
    def gap(self) -> float:
        return relative_gap(self.bound, self.objective)

    @property
    def rounding(self) -> float:
        """The last digit of the objective's terms, below which no gap means anything."""
        return math.ulp(1.0) * self._size

    def offer_bound(
        self, bound: float, multipliers: Multipliers | None = None, finder: str = ""
    ) -> None:
        if bound != self.bound:  # a search starts from that one, and offers it back
            self.own_bound = max(self.own_bound, bound)
        self._take_bound(bound, multipliers, finder)

    def _take_bound(self, bound: float, multipliers: Multipliers | None, finder: str) -> None:
        if multipliers and bound > (self.multipliers.bound if self.multipliers else -math.inf):
            self.multipliers = multipliers
        if bound > self.bound:
            self.bound, self.phases["bound"] = bound, finder or self.method
            self._uncross()

    def offer_policy(self, policy: Policy, finder: str = "") -> Appraisal:
        """A method never states an objective: it hands over a policy, which is checked here."""
        problem, comm, found = self._problem, self._comm, Appraisal()
        if problem.units:
            stages = enumerate(policy.decisions)
            decisions = [without_stray_penalties(problem, t, x) for t, x in stages]
            tidied = replace(policy, decisions=decisions)
            if comm.any(any(a is not b for a, b in zip(decisions, policy.decisions, strict=True))):
                found = appraise(problem, tidied, comm)
                policy = tidied if found.cost < math.inf else policy
        found = found if found.cost < math.inf else appraise(problem, policy, comm)
        self.take_checked(Checked(policy, found, finder or self.method))
        return found

    def take_checked(self, checked: Checked) -> None:
        """Take a policy that this or a team's certificate has checked."""
        policy, found, finder = checked
        if found.capped < self.best_under_cap.capped:
            self.best_under_cap, self.offered = found, checked
        if found.cost < self.objective:
            self.objective, self._size, self.policy = found.cost, found.size, policy
            self.phases["policy"] = finder
            self._uncross()

    def offer_ceiling(self, value: float, finder: str) -> None:
        """A proven limit on the cost of some policy, where the tree is too large to hold one."""
        if value < self.objective:
            self.objective, self._size, self.phases["policy"] = value, abs(value), finder
            self._uncross()

    def withdraw(self) -> None:
        self.bound = self.own_bound = -math.inf
        self.objective, self.phases = math.inf, dict.fromkeys(self.phases)
        self.policy = self.multipliers = self.offered = self.first_stage = self.estimate = None
        self.best_under_cap = Appraisal()

    def of_team(self, comm: Communicator) -> "Certificate":
        """A certificate for some of the ranks, which then hold the whole tree between them."""
        return Certificate(self._problem, comm, self.method)

    def follow(self, other: "Certificate") -> None:
        """Take another's better figures as those to beat. The policy stays this one's own."""
        self.objective = min(self.objective, other.objective)
        self.bound = min(max(self.bound, other.bound), self.objective)
        self._size = max(self._size, other._size)
        self.best_under_cap = min(
            self.best_under_cap, other.best_under_cap, key=lambda it: it.capped
        )

    def adopt(self, other: "Certificate") -> None:
        """Take what is better in another certificate of the same ranks, which has checked it."""
        if other.offered and other.best_under_cap.capped < self.best_under_cap.capped:
            self.best_under_cap, self.offered = other.best_under_cap, other.offered
        if other.objective < self.objective:
            self.objective, self._size = other.objective, other._size
            self.policy, self.phases["policy"] = other.policy, other.phases["policy"]
            self._uncross()
        self._take_bound(other.bound, None, other.phases["bound"] or "")
        if other.multipliers:
            self._take_bound(other.multipliers.bound, other.multipliers, "")

    def converted(self, problem: CompiledProblem) -> "Certificate":
        """This certificate for the same problem in other units, or with another cap."""
        if problem is self._problem:
            return self
        other, units = copy(self), column_units(problem, self._problem)
        other._problem, other.best_under_cap, other.offered = problem, Appraisal(), None
        by_stage = np.split(units, problem.column_starts[1:-1])
        if self.policy:
            decisions = list(map(np.multiply, self.policy.decisions, by_stage))
            other.policy = replace(self.policy, decisions=decisions)
        if proof := self.multipliers:
            other.multipliers = replace(proof, values=proof.values / units[proof.columns])
        if self.first_stage is not None:
            other.first_stage = self.first_stage * by_stage[0]
        return other

    def _uncross(self) -> None:
        scale = max(self._size, self._problem.ordinary_cost * self._problem.quantity_unit)
        if self.bound - self.objective > CROSSING_TOLERANCE * scale:
            raise SolverError(
                f"the bound {self.bound:.10g} exceeds the cost {self.objective:.10g} of a checked "
                "policy, so neither can be trusted; the problem may be badly scaled"
            )
        self.bound = min(self.bound, self.objective)
