"""Solving the relaxation of the mean-value problem, for a first bound or a first guess."""

from dataclasses import replace

from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.programs.assemble import Subtrees, assemble
from distsp.solvers.interface import SolverSettings
from distsp.solvers.side_solve import SideSolve
from distsp.transforms.mean_value import mean_value_problem

MEAN_VALUE_SOLVES = 30  # of a large node, which is what one with its state left free can cost
SMALL_QP = 200  # columns, up to which HiGHS solves it sooner than PIQP can load SciPy


def mean_value_solve(
    problem: CompiledProblem, comm: Communicator, settings: SolverSettings
) -> SideSolve:
    """Begin the solve, which has no answer with quadratic constraints. Collective."""
    certain, program = mean_value_problem(problem, comm), None
    with comm.within_time():
        if comm.is_first and not problem.has_quadratic_rows:
            program = assemble(certain, Subtrees.whole(certain.tree))
            program = replace(program, integer=program.integer & False)
            if settings.name == "auto" and program.is_quadratic and program.columns <= SMALL_QP:
                settings = replace(settings, name="highs")
    return SideSolve(program, comm, settings)
