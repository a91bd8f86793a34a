"""The best proven bound and the best checked policy of a run."""

import math
from dataclasses import dataclass

from distsp.arrays import Floats, Ints
from distsp.bounds.estimate import Interval
from distsp.bounds.policy import Policy, expected_cost
from distsp.errors import SolverError
from distsp.parallel.communicator import Communicator
from distsp.problem.model import Problem

# A policy that uses its feasibility tolerance can cost slightly less than the optimum.
CROSSING_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Multipliers:
    """Prices of nonanticipativity, weighted so that they add up to zero over each shared node."""

    scenario_starts: Ints  # of all bundles
    columns: Ints  # path columns
    first_bundle: int
    values: Floats  # this rank's bundles × columns
    bound: float  # the Lagrangian bound that they give


class Certificate:
    """Values are costs, to be minimised. All ranks make each offer together."""

    def __init__(self, problem: Problem, comm: Communicator) -> None:
        self._problem, self._comm = problem, comm
        self.bound, self.objective = -math.inf, math.inf
        self.policy: Policy | None = None
        self.multipliers: Multipliers | None = None
        # From methods that sample. Neither is checked, and neither counts towards the gap.
        self.first_stage: Floats | None = None
        self.estimate: Interval | None = None

    @property
    def gap(self) -> float:
        difference = self.objective - self.bound
        if difference == 0:
            return 0.0
        known = math.isfinite(difference) and self.objective != 0
        return difference / abs(self.objective) if known else math.inf

    def offer_bound(self, bound: float, multipliers: Multipliers | None = None) -> None:
        if multipliers and bound > (self.multipliers.bound if self.multipliers else -math.inf):
            self.multipliers = multipliers
        if bound > self.bound:
            self.bound = bound
            self._uncross()

    def offer_policy(self, policy: Policy) -> float:
        """A method never states an objective: it hands over a policy, which is checked here."""
        cost = expected_cost(self._problem, policy, self._comm)
        if cost < self.objective:
            self.objective, self.policy = cost, policy
            self._uncross()
        return cost

    def withdraw(self) -> None:
        """For a problem that has turned out to have no optimum."""
        self.bound, self.objective, self.policy, self.multipliers = -math.inf, math.inf, None, None
        self.first_stage = self.estimate = None

    def _uncross(self) -> None:
        scale = max(abs(self.objective), self._problem.largest_cost * self._problem.quantity_unit)
        if self.bound - self.objective > CROSSING_TOLERANCE * scale:
            raise SolverError(
                f"the bound {self.bound:.10g} exceeds the cost {self.objective:.10g} of a checked "
                "policy, so neither can be trusted; the problem may be badly scaled"
            )
        self.bound = min(self.bound, self.objective)
