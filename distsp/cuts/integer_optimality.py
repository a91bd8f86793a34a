"""Integer optimality cuts, which are exact for integer recourse at one binary state. They follow
Laporte and Louveaux, The integer L-shaped method for stochastic integer programs with complete
recourse. Each is the LP's cut, lifted at that state alone, so no bound on the recourse is needed.
"""

from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.answers import Answers
from distsp.cuts.generator import CutGenerator
from distsp.cuts.stage_solver import StageSolver, agree
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.solvers.stolen_solves import Rounds


def has_exact_cuts(problem: CompiledProblem) -> bool:
    is_binary_pair = problem.tree.stages == 2 and problem.has_binary_state
    return is_binary_pair or not problem.has_integer_recourse


class IntegerRecourse:
    """The MILPs of the nodes whose LPs a solver has."""

    def __init__(self, lps: StageSolver, comm: Communicator) -> None:
        settings = lps.settings.for_subproblem_milps()
        rounds = Rounds(comm, settings)
        self._solver = StageSolver(lps.layout, lps.nodes, lps.cuts, settings, rounds)
        self._integer, self._comm = lps.layout.stage.integer, comm

    def solve(self, members: Ints, states: Floats) -> Answers:
        found = self._solver.solve(
            members, states, steer=lambda lps: replace(lps, integer=self._integer)
        )
        agree(self._comm, self._solver, has_milps=True)
        return found


class IntegerOptimalityCuts(CutGenerator):
    def __init__(self, solver: StageSolver, comm: Communicator) -> None:
        super().__init__(solver, comm)
        self._milps = IntegerRecourse(solver, comm)

    @staticmethod
    def applies_to(solver: StageSolver) -> bool:
        return solver.layout.problem.has_integer_recourse and has_exact_cuts(solver.layout.problem)

    def generate(self, members: Ints, states: Floats, weaker: Answers) -> Answers:
        exact, nearer = self._milps.solve(members, states), 2 * states - 1  # −Hamming distance
        is_lifted = exact.is_solved & np.isfinite(weaker.bound + exact.bound)
        lift = np.subtract(exact.bound, weaker.bound, np.zeros(len(states)), where=is_lifted)
        lift, failed = lift.clip(0), ~exact.is_solved
        exact.bound, exact.slopes = weaker.bound + lift, weaker.slopes + lift[:, None] * nearer
        # Where a MILP is infeasible, a no-good cut takes out this state alone.
        exact.bound[failed], exact.violation[failed] = -np.inf, 1.0
        exact.slopes[failed] = nearer[failed]
        return exact
