"""The options that change the problem itself: its sample, its sense and its attitude to risk."""

from distsp.formats.source import Source
from distsp.parallel.communicator import Communicator
from distsp.problem.model import Problem
from distsp.problem.risk import with_cvar
from distsp.problem.sampling import Draw
from distsp.run.options import Options


def prepare(source: Source, options: Options, comm: Communicator, stream: int = 0) -> Problem:
    return adjusted(source.compile(comm, Draw(options.sample, options.seed, stream)), options)


def adjusted(problem: Problem, options: Options) -> Problem:
    problem = problem.as_maximization() if options.maximize else problem
    return with_cvar(problem, *options.cvar) if options.cvar else problem
