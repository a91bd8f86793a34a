"""The bounds within which a state lies on any path, and what a stage costs at the least there."""

from dataclasses import replace

import numpy as np

from distsp.arrays import side_by_side
from distsp.context import Context
from distsp.cuts.links import Link
from distsp.errors import Unsuitable
from distsp.methods.sddp.outcomes import OutcomeSolver
from distsp.methods.sddp.working_set import Box
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.problem.scans import loosest_bounds
from distsp.solvers.interface import Status
from distsp.solvers.solver import Solver


def state_boxes(problem: CompiledProblem, links: list[Link], comm: Communicator) -> list[Box]:
    sides = loosest_bounds(problem, comm)
    is_integer = np.concatenate([stage.integer for stage in problem.stages])
    lower = np.where(is_integer, np.ceil(sides[0]), sides[0])
    upper = np.where(is_integer, np.floor(sides[1]), sides[1])
    return [(lower[link.state], upper[link.state], is_integer[link.state]) for link in links]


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
