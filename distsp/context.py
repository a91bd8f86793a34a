"""What every method and heuristic is built from."""

from typing import NamedTuple

from distsp.certificate.certificate import Certificate
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.solvers.interface import SolverSettings


class Context(NamedTuple):
    problem: CompiledProblem
    comm: Communicator
    solver: SolverSettings
    certificate: Certificate

    def leaves_room(self, bound: float) -> bool:
        """Whether the best policy is further from `bound` than the run may end with."""
        objective = self.certificate.objective
        return objective - bound > self.solver.allowed_gap(objective)

    @property
    def has_gap(self) -> bool:
        return self.leaves_room(self.certificate.bound)
