"""The mean-value bound, which costs one LP and so comes before any method, or beside the first.

Where costs and recourse are certain, the mean of any policy over the nodes is feasible for the mean
data, and by Jensen's inequality costs no more. This is the bound of Madansky, Inequalities for
stochastic linear programming problems.
"""

import math

from distsp.context import Context
from distsp.problem.model import CompiledProblem
from distsp.solvers.interface import Status
from distsp.solvers.mean_value import MEAN_VALUE_SOLVES
from distsp.solvers.side_solve import SideSolve

NAME = "mean data"


def has_cheap_mean_value_bound(problem: CompiledProblem) -> bool:
    if problem.has_quadratic_rows or problem.has_separable_terms:
        return False
    return problem.tree.scenarios >= MEAN_VALUE_SOLVES and _is_convex_in_its_data(problem)


def offer_mean_value_bound(solve: SideSolve, context: Context) -> None:
    """Offer the bound of a solve that is over. Collective."""
    found = solve.answer
    bound = float(found.bound[0]) if found and found.status[0] == Status.OPTIMAL else -math.inf
    context.certificate.offer_bound(context.comm.broadcast(bound), finder=NAME)


def _is_convex_in_its_data(problem: CompiledProblem) -> bool:
    """A random entry may multiply only the root's columns, which do not depend on it."""
    for stage in problem.stages[1:]:
        columns = stage.matrix.columns[stage.varying.get("matrix", [])]
        has_random_recourse = (columns >= problem.column_starts[1]).any()
        if has_random_recourse or {"cost", "hessian"} & stage.varying.keys():
            return False
    return True
