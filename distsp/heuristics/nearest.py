"""The first stage that is nearest to a wanted one, among those that meet their own constraints."""

from dataclasses import replace

import numpy as np

from distsp.arrays import Floats
from distsp.context import Context
from distsp.problem.tree import Lattice
from distsp.programs.assemble import Subtrees, assemble
from distsp.programs.derived import projection
from distsp.solvers.interface import MilpLimits, Status
from distsp.solvers.solver import Solver

BRIEF = MilpLimits(gap=0.0, nodes=100)  # any first stage near the wanted one will do


def nearest_first_stage(wanted: Floats, context: Context) -> Floats | None:
    """Only the first rank's `wanted` counts. Where that is NaN, a column takes its cheapest value,
    if there is one. Collective."""
    is_open, root = np.isnan(wanted), None
    if context.comm.is_first:
        problem = context.problem.plain_part()
        alone = replace(problem, stages=problem.stages[:1], tree=Lattice([[]]), graph=None)
        own = assemble(alone, Subtrees.whole(alone.tree))
        solver = Solver(context.solver.for_subproblem_milps())
        nearest = projection(own, np.nan_to_num(wanted)[None])
        is_free = np.append(np.zeros(own.rows, bool), is_open)
        nearest = replace(
            nearest,
            row_lower=np.where(is_free, -np.inf, nearest.row_lower),
            row_upper=np.where(is_free, np.inf, nearest.row_upper),
            integer=np.append(own.integer, np.zeros(nearest.columns - own.columns, bool)),
        )
        found = solver.solve(nearest, list(Status), limits=BRIEF)
        root = found.x[0, : own.columns] if found.objective[0] < np.inf else None
        if root is not None and is_open.any():
            lower, upper = (np.where(is_open, side, root) for side in (own.lower, own.upper))
            found = solver.solve(replace(own, lower=lower, upper=upper), list(Status), limits=BRIEF)
            root = found.x[0] if found.status[0] == Status.OPTIMAL else root
    return context.comm.broadcast(root)
