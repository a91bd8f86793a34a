"""RINS: fixing the integers on which the incumbent and the bundles agree, and solving the rest.

This is the neighbourhood of Danna, Rothberg and Le Pape, Exploring relaxation induced neighborhoods
to improve MIP solutions, with the bundles' own solutions in place of an LP's. It moves all stages
at once, which a dive cannot.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.certificate.policy import Policy
from distsp.heuristics.guide import Budget, Guide
from distsp.heuristics.heuristic import Heuristic
from distsp.problem.assemble import Subtrees, assemble
from distsp.solvers.interface import MilpLimits, Status
from distsp.solvers.solver import Solver
from distsp.subproblems.bundle_milps import KEPT_SOLUTIONS
from distsp.subproblems.bundles import Family

MAX_COLUMNS = 500_000  # of the extensive form, which the first rank must hold
NODES = 100  # a neighbourhood that needs more is too large, and is made smaller
ROUNDS = 3  # in one search, which can double the breadth up to all kept solutions
TIME_SHARE, FIRST_SECONDS = 0.1, 0.5  # of the run so far: all other ranks wait meanwhile


class Rins(Heuristic):
    name = "rins"

    def __post_init__(self) -> None:
        self._breadth = 1  # how many of each bundle's solutions must agree to fix a column
        self._spent = 0.0

    def run(self, guide: Guide, budget: Budget) -> Iterator[Policy]:
        """The neighbourhood grows while it is easy, and shrinks when it is not."""
        (problem, comm, _, certificate), x = self.context, self.bundles.padded(guide.solutions)
        if problem.total(lambda stage: stage.columns) > MAX_COLUMNS or comm.any(np.isnan(x).any()):
            return
        for _ in range(ROUNDS):
            began, before = comm.timers.elapsed, certificate.objective
            seconds = TIME_SHARE * began + FIRST_SECONDS - self._spent
            if not (certificate.policy and self.context.has_gap) or comm.any(seconds <= 0):
                return
            limits = replace(budget.limits, seconds=seconds, reserve=0.0, nodes=NODES)
            others = [x, *guide.others(self._breadth - 1)]
            policy, is_solved = self._solve_rest(certificate.policy, others, limits)
            yield policy
            self._spent += comm.timers.elapsed - began
            if not is_solved:
                self._breadth = max(1, self._breadth // 2)
                return
            if certificate.objective == before and self._breadth > KEPT_SOLUTIONS:
                return
            self._breadth = min(2 * self._breadth, KEPT_SOLUTIONS + 1)

    def _solve_rest(
        self, incumbent: Policy, others: Sequence[Floats], limits: MilpLimits
    ) -> tuple[Policy, bool]:
        """The best policy in the neighbourhood, and whether that was easy enough to be solved."""
        bundles, problem, comm = self.bundles, self.context.problem, self.context.comm
        whole, own, is_solved = Subtrees.whole(problem.tree), bundles.solutions_of(incumbent), False
        starts, padded = whole.column_starts(problem), bundles.padded(own)
        places = [self._places(family, starts) for family in bundles.families]
        differences = np.sum([np.abs(x - padded) > 0.5 for x in others], axis=0, dtype=float)
        best, differs = np.full(starts[-1], -np.inf), np.zeros(starts[-1])
        for at, x, counts in zip(places, own, bundles.unpadded(differences), strict=True):
            best[at], differs[at[counts > 0]] = x, 1.0
        best, differs = comm.reduce([best, differs], "max")
        if comm.is_first:
            programs, limits = assemble(problem, whole), replace(limits, starts=best[None, :])
            is_fixed, sides = programs.integer & (differs == 0), (programs.lower, programs.upper)
            lower, upper = (np.where(is_fixed, best, side) for side in sides)
            rest = replace(programs, lower=lower, upper=upper)
            found = Solver(bundles.settings).solve(rest, list(Status), limits=limits)
            if np.isfinite(value := found.objective[0]):
                allowed = limits.gaps(bundles.settings).allowed(value)
                best, is_solved = found.x[0], value - found.bound[0] <= 2 * allowed
        best, is_solved = comm.broadcast((best, is_solved))
        return bundles.policy_of([best[at] for at in places]), is_solved

    def _places(self, family: Family, starts: Ints) -> Ints:
        """Where each member's columns lie in the extensive form."""
        blocks = [
            starts[t] + family.subtrees.nodes(t)[:, :, None] * s.columns + np.arange(s.columns)
            for t, s in enumerate(self.context.problem.stages)
        ]
        return np.hstack([block.reshape(len(block), -1) for block in blocks])
