"""What `benders` takes, and which master problem it solves."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distsp.context import Context
from distsp.cuts.integer_optimality import has_exact_cuts
from distsp.cuts.links import has_convex_stages, without_stages_to_cut
from distsp.errors import Unsuitable
from distsp.methods.benders.benders import Benders
from distsp.methods.benders.branch_and_cut import BranchAndCut
from distsp.methods.benders.enumeration import Enumeration
from distsp.methods.benders.risk_averse import RiskAverseBenders
from distsp.methods.entry import Footprint, MethodEntry
from distsp.methods.method import Method
from distsp.problem.model import CompiledProblem
from distsp.subproblems.adaptive_limits import MilpSettings
from distsp.subproblems.branches import largest_branch
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.cost_table import CostTable
from distsp.transforms.presolve import presolved


def _with_integers(settings: MilpSettings, context: Context) -> Method[Any]:
    problem, tree = context.problem, context.problem.tree
    if problem.has_integer_recourse:
        run = replace(context.solver, shares_warm_starts=True)
        if table := CostTable.of(Bundles(problem, largest_branch(tree), context.comm, run)):
            return Enumeration(settings, context, table)
    if problem.has_integer_recourse and tree.stages > 2:
        raise Unsuitable(
            "with integers after the first of several stages, benders needs a first stage of few "
            "decisions; use --method bb"
        )
    return BranchAndCut(context)


def _unsupported_with_integers(problem: CompiledProblem) -> str | None:
    root, state = problem.stages[0], problem.linking_columns[0]
    if problem.has_quadratic_rows:
        return "cannot combine integer variables and quadratic constraints"
    if problem.has_integer_recourse and not root.integer[state].all():
        name = root.column_names[state[np.argmin(root.integer[state])]]
        return f"needs an integer first stage for integer recourse, and {name} is continuous"
    return without_stages_to_cut(problem)


def _unsupported_with_risk(problem: CompiledProblem) -> str | None:
    if problem.has_integer_recourse:
        return "takes integers under --nested-risk only in the first stage"
    return _unsupported_with_integers(problem) if problem.has_integers else None


_LINEAR = MethodEntry(
    lambda _, context: Benders(context),
    takes_quadratic_rows=True,
    unsupported=without_stages_to_cut,
    is_advisable=has_convex_stages,
    presolve=partial(presolved, joins_scenarios=True),
    footprint=Footprint(220, 32),
    has_feasibility_cuts=True,
    ray_search_after=12,  # by then the box around an unbounded node has grown a hundredfold
)
ENTRY = replace(
    _LINEAR,
    for_nested_risk=replace(
        _LINEAR,
        build=lambda _, context: RiskAverseBenders(context),
        takes_integers=True,
        takes_nested_risk=True,
        unsupported=_unsupported_with_risk,
        presolve=None,
    ),
    for_integers=replace(
        _LINEAR,
        build=_with_integers,
        settings=MilpSettings,
        takes_integers=True,
        has_feasibility_cuts=False,
        is_exhaustive=True,
        unsupported=_unsupported_with_integers,
        is_advisable=lambda problem: (
            has_convex_stages(problem) and (problem.tree.stages == 2 or has_exact_cuts(problem))
        ),
    ),
)
