"""What a stage costs at the least, which gives a cycle its first cut."""

from dataclasses import replace

import numpy as np

from distsp.arrays import side_by_side
from distsp.context import Context
from distsp.cuts.node_programs import Box
from distsp.cuts.outcome_solver import OutcomeSolver
from distsp.errors import Unsuitable
from distsp.solvers.interface import Status
from distsp.solvers.solver import Solver


def least_cost(solver: OutcomeSolver, box: Box, context: Context) -> float:
    """A bound on a stage's own cost, for any outcome and any state in the box."""
    layout, programs, own = solver.layout, solver.programs, slice(solver.layout.fixed, -1)
    lower, upper = (
        side_by_side(state[None], bounds[:, own], np.zeros((1, 1)))
        for state, bounds in ((box[0], programs.lower), (box[1], programs.upper))
    )
    found = Solver(context.solver).solve(replace(programs, lower=lower, upper=upper))
    context.comm.require_time()
    bounds = found.bound[found.status != Status.INFEASIBLE]
    if (least := float(context.comm.reduce(bounds.min(initial=np.inf), "min"))) == -np.inf:
        raise Unsuitable(
            f"a cycle needs a limit on what each stage can gain, and {layout.stage.name} has none "
            "while its states may take any value within their bounds; give them tighter ones"
        )
    return least if least < np.inf else 0.0
