"""What every method and heuristic is built from."""

from typing import NamedTuple

from distsp.certificate.appraisal import Appraisal
from distsp.certificate.certificate import Certificate
from distsp.certificate.policy import Policy
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.solvers.interface import SolverSettings


class Context(NamedTuple):
    problem: CompiledProblem
    comm: Communicator
    solver: SolverSettings
    certificate: Certificate

    def offer_policy(self, policy: Policy, finder: str = "") -> Appraisal:
        """Hand the certificate a policy of this problem, which may be presolved. Collective."""
        return self.certificate.offer_policy(policy.postsolved(self.problem), finder)

    @property
    def incumbent(self) -> Policy | None:
        """The certificate's best policy, in the columns of this problem."""
        return self.certificate.policy and self.certificate.policy.presolved(self.problem)

    def leaves_room(self, bound: float) -> bool:
        """Whether the best policy is further from `bound` than the run may end with."""
        objective = self.certificate.objective
        return objective - bound > self.solver.allowed_gap(objective)

    @property
    def has_gap(self) -> bool:
        return self.leaves_room(self.certificate.bound)
