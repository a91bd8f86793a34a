"""Side questions that decide a verdict: is there a ray of descent, and is there a policy at all?"""

import math
from collections.abc import Callable

import numpy as np

from distsp.certificate.certificate import Certificate
from distsp.errors import OutOfTime, SolverError
from distsp.methods.registry import EXTENSIVE_FORM, entry_of
from distsp.problem.model import MAX_SCENARIOS, CompiledProblem
from distsp.problem.ranges import Survey
from distsp.problem.scans import Ranks
from distsp.problem.tree import Lattice
from distsp.programs.assemble import Subtrees, assemble
from distsp.run import causes
from distsp.run.loop import Loop
from distsp.solvers.solver import has_ray
from distsp.transforms.ray_outcomes import RayOutcomes
from distsp.transforms.rays import (
    feasibility_problem,
    largest_gain,
    ray_problem,
)

SMALL = 200_000  # columns of an extensive form that answers such a question at once
QUICK = 5_000  # columns of the search that comes before every run
ITERATIONS = 500  # of the run's own method, on a larger tree
DESCENT = 1e-4  # of the largest gain: well above what the feasibility tolerance could fake
# A bound overlooks reduced costs of 1e-8 times the duals. Costs within this ratio are far above.
VISIBLE_RATIO = 1e4


def may_hide_ray(problem: CompiledProblem, survey: Survey, ranks: Ranks) -> bool:
    """Whether some cost, times its probability, is so small beside others that a method could
    prove a bound in spite of a ray."""
    if not (problem.has_tree and largest_gain(problem.risk_neutral, ranks)):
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
    """Short runs on side problems, beside a loop. Its calls are collective."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._context = loop, loop.context

    def has_plain_ray(self, problem: CompiledProblem) -> bool:
        """A search that is quick at any size. A gain may be too small for a method to notice."""
        gain = largest_gain(problem.risk_neutral, self._context.comm)
        return bool(gain and self._has_ray_in_windows(problem, QUICK))

    def has_ray(self, problem: CompiledProblem) -> bool:
        """Whether there is a ray of descent. It is False also where that cannot be told."""
        if not (gain := largest_gain(problem.risk_neutral, self._context.comm)):
            return False
        if (verdict := self._has_ray_in_windows(problem, SMALL)) is not None:
            return verdict
        if problem.has_quadratic_rows or problem.has_separable_terms or problem.nested_risk:
            return False
        if _is_small(problem):
            return self._is_in_extensive_form(problem)
        if any("hessian" in stage.varying for stage in problem.stages) or self._has_own_sample:
            return False
        rays, level = ray_problem(problem), -DESCENT * gain
        found = self._side_run(rays, lambda side: side.objective < level or side.bound >= level)
        return found.objective < level

    def look_for_infeasibility(self) -> None:
        """Raises Infeasible if it is proven that there is no policy."""
        is_covered = _is_small(self._context.problem) or self._loop.covers_tree
        if is_covered and not self._context.certificate.policy:
            self._feasibility()

    def shown_feasible(self) -> str:
        """Any caveat on that. It raises Infeasible or SolverError where it cannot be shown."""
        found = (
            self._context.certificate if self._context.certificate.policy else self._feasibility()
        )
        if not (found.objective < math.inf or found.estimate):
            raise SolverError(causes.UNDECIDED)
        return "" if found.objective < math.inf else causes.ONLY_SIMULATED

    @property
    def _has_own_sample(self) -> bool:
        return bool(entry_of(self._loop.first_name).own_sample)

    def _feasibility(self) -> Certificate:
        problem = self._context.problem
        plain = feasibility_problem(problem.risk_neutral)
        return self._side_run(plain, lambda side: side.objective < math.inf)

    def _has_ray_in_windows(self, problem: CompiledProblem, most_columns: int) -> bool | None:
        """Whether small parts of the problem show a ray. None if they do not, and the whole still
        might."""
        if problem.continuous_distribution or problem.most_outcomes > MAX_SCENARIOS:
            return None
        outcomes = RayOutcomes(problem, self._context.comm, most_columns)
        for window in outcomes.windows():
            found = self._is_in_extensive_form(outcomes.problem(window))
            if found or outcomes.is_exact(window):
                return found
        return None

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
        is_quicker &= problem.entries > SMALL
        name = EXTENSIVE_FORM if is_plain and _is_small(problem) and not is_quicker else ""
        side = self._loop.beside(problem, name, ITERATIONS)
        if side.iterate(is_decided) == "time_limit":
            raise OutOfTime
        return side.context.certificate


def _is_small(problem: CompiledProblem) -> bool:
    return problem.has_tree and problem.total(lambda stage: stage.columns) <= SMALL
