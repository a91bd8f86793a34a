"""The options that change the problem itself: its sample, its sense and its attitude to risk."""

from dataclasses import replace

from distsp.errors import InputError
from distsp.formats.source import Problem
from distsp.methods.registry import METHODS, entry_of
from distsp.parallel.communicator import Communicator
from distsp.problem.model import MAX_SCENARIOS, CompiledProblem
from distsp.problem.risk_measures import MEASURES, nested_risk
from distsp.programs.convexity import require_convex_terms
from distsp.run.options import Options, measures_in
from distsp.transforms.risk import with_cvar
from distsp.transforms.sampling import Draw
from distsp.transforms.unrolling import unrolled
from distsp.transforms.widening import with_kinks_as_rows

FEW_NODES = 200_000  # of a policy graph's tree, which is then unrolled for any method


def prepare(
    source: Problem, options: Options, comm: Communicator, stream: int = 0
) -> CompiledProblem:
    return adjusted(source.compile(comm, draw_of(options, stream)), options)


def draw_of(options: Options, stream: int = 0) -> Draw:
    default = entry_of(options.method).own_sample if options.method in METHODS else None
    return Draw(options.sample or default, options.seed, stream)


def adjusted(problem: CompiledProblem, options: Options) -> CompiledProblem:
    problem = unrolled(problem) if _needs_unrolling(problem, options.method) else problem
    problem = problem.as_maximization() if options.maximize else problem
    keeps_kinks = options.method in METHODS and entry_of(options.method).takes_separable_terms
    if not (keeps_kinks or problem.has_exponentials):
        require_convex_terms(problem)  # or a kink that bends the wrong way would be relaxed
        problem = with_kinks_as_rows(problem)
    if options.nested_risk:
        problem = _with_nested_risk(problem, options.nested_risk)
    return with_cvar(problem, *options.cvar) if options.cvar else problem


def _needs_unrolling(problem: CompiledProblem, method: str) -> bool:
    if problem.has_tree or problem.cycle or problem.tree.scenarios > MAX_SCENARIOS:
        return False
    needs_tree = method in METHODS and not entry_of(method).samples_paths
    return needs_tree or sum(problem.tree.counts) <= FEW_NODES


def _with_nested_risk(problem: CompiledProblem, text: str) -> CompiledProblem:
    named, later = measures_in(text), problem.tree.stages - 1
    if len(named) not in (1, later):
        raise InputError(
            f"--nested-risk names {len(named)} measures; give one, or one for each of the {later} "
            "stages after the first"
        )
    if not later or all(name == "mean" for name, _ in named):
        return problem
    measures = [MEASURES[name](*numbers) for name, numbers in named] * (later // len(named))
    return replace(problem, nested_risk=nested_risk(problem, measures))
