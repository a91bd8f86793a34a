"""The options that change the problem itself: its sample, its sense and its attitude to risk."""

from distsp.formats.source import Source
from distsp.parallel.communicator import Communicator
from distsp.problem.model import Problem
from distsp.problem.risk import with_cvar
from distsp.problem.sampling import Draw
from distsp.run.options import Options

OBSERVATIONS = 40_000  # that sd draws by default


def prepare(source: Source, options: Options, comm: Communicator, stream: int = 0) -> Problem:
    return adjusted(source.compile(comm, draw_of(options, stream)), options)


def draw_of(options: Options, stream: int = 0) -> Draw:
    size = options.sample or (OBSERVATIONS if options.method == "sd" else None)
    return Draw(size, options.seed, stream)


def adjusted(problem: Problem, options: Options) -> Problem:
    problem = problem.as_maximization() if options.maximize else problem
    return with_cvar(problem, *options.cvar) if options.cvar else problem
