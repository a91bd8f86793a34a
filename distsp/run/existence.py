"""Side questions that decide a verdict: is there a ray of descent, and is there a policy at all?"""

import math
from collections.abc import Callable

import numpy as np

from distsp.certificate.certificate import Certificate
from distsp.errors import OutOfTime
from distsp.methods.registry import EXTENSIVE_FORM, entry_of
from distsp.problem.assemble import Subtrees, assemble
from distsp.problem.mean_value import mean_value_problem
from distsp.problem.model import MAX_SCENARIOS, CompiledProblem
from distsp.problem.ranges import Survey
from distsp.problem.rays import (
    feasibility_problem,
    largest_gain,
    random_fields_of_rays,
    ray_problem,
)
from distsp.problem.scans import Ranks
from distsp.problem.tree import Lattice
from distsp.run.loop import Loop
from distsp.solvers.solver import has_ray

SMALL = 200_000  # columns of an extensive form that answers such a question at once
ITERATIONS = 500  # of the run's own method, on a larger tree
DESCENT = 1e-4  # of the largest gain: well above what the feasibility tolerance could fake
# A bound overlooks reduced costs of 1e-8 times the duals. Costs within this ratio are far above.
VISIBLE_RATIO = 1e4


def may_hide_ray(problem: CompiledProblem, survey: Survey, ranks: Ranks) -> bool:
    """Whether some cost, times its probability, is so small beside others that a method could
    prove a bound in spite of a ray."""
    if not (problem.has_tree and largest_gain(problem.risk_neutral or problem, ranks)):
        return False
    costs, tree = survey.ranges().get("costs"), problem.tree
    ratio = costs.ratio if costs else 1.0
    if problem.units or ratio > VISIBLE_RATIO:
        return True
    if isinstance(tree, Lattice):
        listed = (t for t, count in enumerate(tree.branching) if count <= MAX_SCENARIOS)
        factors = list(map(tree.outcome_probabilities, listed))
    else:
        factors = [tree.probabilities(tree.stages - 1, np.arange(tree.scenarios))]
    for chances in factors:
        ratio /= len(chances) * float(chances[chances > 0].min())
    return ratio > VISIBLE_RATIO


class Existence:
    """All ranks make each call together."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._context = loop, loop.context

    def has_ray(self, problem: CompiledProblem) -> bool:
        """Whether there is a ray of descent. It is False also where that cannot be told."""
        comm = self._context.comm
        gain = largest_gain(problem.risk_neutral or problem, comm)
        if not gain or problem.has_quadratic_rows or problem.has_separable_terms:
            return False
        if problem.nested_risk or not problem.has_tree:  # a ray of the mean need not be one of risk
            return False
        random = random_fields_of_rays(problem)
        # With fixed costs and matrices, the mean of a ray over the nodes is a ray of the mean data.
        if problem.tree.scenarios > 1 and not random & {"cost", "matrix", "hessian"}:
            is_listed = problem.most_outcomes <= MAX_SCENARIOS
            if is_listed and not self._is_in_extensive_form(mean_value_problem(problem, comm)):
                return False
        if _is_small(problem):
            return self._is_in_extensive_form(problem)
        if "hessian" in random or not self._loop.covers_tree:
            return False
        rays, level = ray_problem(problem), -DESCENT * gain
        found = self._side_run(rays, lambda side: side.objective < level or side.bound >= level)
        return found.objective < level

    def is_feasible(self) -> bool:
        """Whether a policy is found. Raises Infeasible if it is proven that there is none."""
        certificate, problem = self._context.certificate, self._context.problem
        if certificate.policy or not (_is_small(problem) or self._loop.covers_tree):
            return bool(certificate.policy)
        plain = feasibility_problem(problem.risk_neutral or problem)
        return bool(self._side_run(plain, lambda side: side.objective < math.inf).policy)

    def _is_in_extensive_form(self, problem: CompiledProblem) -> bool:
        comm, settings = self._context.comm, self._context.solver
        with comm.within_time():
            program = assemble(problem, Subtrees.whole(problem.tree)) if comm.is_first else None
        found = program and has_ray(program, settings)
        if comm.any(settings.seconds_left <= 0):
            raise OutOfTime
        return comm.any(found)

    def _side_run(
        self, problem: CompiledProblem, is_decided: Callable[[Certificate], bool]
    ) -> Certificate:
        is_plain = not (problem.has_quadratic_rows or problem.has_separable_terms)
        is_quicker = entry_of(self._loop.first_name, problem).has_feasibility_cuts
        is_quicker &= problem.total(lambda stage: len(stage.matrix.rows)) > SMALL
        name = EXTENSIVE_FORM if is_plain and _is_small(problem) and not is_quicker else ""
        side = self._loop.beside(problem, name, ITERATIONS)
        if side.iterate(is_decided) == "time_limit":
            raise OutOfTime
        return side.context.certificate


def _is_small(problem: CompiledProblem) -> bool:
    return problem.has_tree and problem.total(lambda stage: stage.columns) <= SMALL
