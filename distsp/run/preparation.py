"""The options that change the problem itself: its sample, its sense and its attitude to risk."""

from distsp.formats.source import Problem
from distsp.methods.registry import METHODS, entry_of
from distsp.parallel.communicator import Communicator
from distsp.problem.convexity import require_convex_terms
from distsp.problem.model import CompiledProblem
from distsp.problem.risk import with_cvar
from distsp.problem.sampling import Draw
from distsp.problem.widening import with_kinks_as_rows
from distsp.run.options import Options


def prepare(
    source: Problem, options: Options, comm: Communicator, stream: int = 0
) -> CompiledProblem:
    return adjusted(source.compile(comm, draw_of(options, stream)), options)


def draw_of(options: Options, stream: int = 0) -> Draw:
    default = entry_of(options.method).own_sample if options.method in METHODS else None
    return Draw(options.sample or default, options.seed, stream)


def adjusted(problem: CompiledProblem, options: Options) -> CompiledProblem:
    problem = problem.as_maximization() if options.maximize else problem
    keeps_kinks = options.method in METHODS and entry_of(options.method).takes_separable_terms
    if not (keeps_kinks or problem.has_exponentials):
        require_convex_terms(problem)  # or a kink that bends the wrong way would be relaxed
        problem = with_kinks_as_rows(problem)
    return with_cvar(problem, *options.cvar) if options.cvar else problem
