"""Each scenario's cost: after a given first stage, or with perfect foresight."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distsp.arrays import CHUNK_ENTRIES, Floats, Ints
from distsp.certificate.appraisal import scenario_costs
from distsp.errors import OutOfTime, SolverError
from distsp.methods.registry import METHODS, entry_of
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.problem.ranges import Survey
from distsp.problem.tree import ExplicitTree
from distsp.programs.assemble import Subtrees, assemble
from distsp.programs.batch import Programs
from distsp.run.driver import solve, solver_settings
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.run.preparation import adjusted
from distsp.run.result import RunResult
from distsp.solvers.interface import Status
from distsp.solvers.solver import Solver
from distsp.transforms.fixing import with_first_stage
from distsp.transforms.scaling import in_units, units_of


def costs_after(
    problem: CompiledProblem, root: Floats, options: Options, comm: Communicator
) -> Floats:
    """The costs after a first stage: +inf with no recourse, and then in all if stages are many."""
    fixed = with_first_stage(problem, root)
    if problem.tree.stages == 2:
        return costs_with_foresight(fixed, options, comm)
    risky = adjusted(fixed, replace(options, maximize=False))
    if options.method in METHODS and entry_of(options.method).samples_paths:
        options = replace(options, method="benders")  # which gives every scenario a cost
    return costs_of(solve(risky, options, comm, Log(None)), comm)


def costs_of(result: RunResult, comm: Communicator) -> Floats:
    problem, policy = result.problem, result.certificate.policy
    if result.status in ("infeasible", "unbounded"):
        return np.full(problem.tree.scenarios, np.inf if result.status == "infeasible" else -np.inf)
    if not policy:
        raise OutOfTime
    return np.concatenate(comm.gather(scenario_costs(problem, policy)))


def costs_with_foresight(problem: CompiledProblem, options: Options, comm: Communicator) -> Floats:
    units = units_of(problem, Survey(problem))
    problem = in_units(problem, units and replace(units, cap=np.inf))
    tree, share = problem.tree, comm.share_of(problem.tree.scenarios)
    programs_of = _scenario_programs(problem)
    size = sum(stage.columns + len(stage.matrix.rows) for stage in problem.stages)
    settings = replace(solver_settings(options, comm), repeated=True)
    solver, step = Solver(settings), max(1, CHUNK_ENTRIES // size)
    costs, statuses = np.zeros(tree.scenarios), np.zeros(len(Status))
    for start in share[::step]:
        comm.timers.count_off("scenarios", start - share.start, len(share))
        scenarios = np.arange(start, min(start + step, share.stop))
        # Only costs are wanted, so each LP may start from the basis of the one before.
        found = solver.solve(programs_of(scenarios), keys=np.zeros(len(scenarios), np.int64))
        costs[scenarios] = np.where(found.status == Status.UNBOUNDED, -np.inf, found.objective)
        statuses[found.status] = 1
    statuses = comm.reduce(statuses, "max")
    if statuses[Status.STOPPED]:
        raise OutOfTime
    if statuses[Status.FAILED]:
        raise SolverError("no route could solve one of the scenarios; it may be badly scaled")
    return comm.reduce(costs)


def _scenario_programs(problem: CompiledProblem) -> Callable[[Ints], Programs]:
    tree, last = problem.tree, problem.tree.stages - 1
    if not (tree.probabilities(last, np.arange(tree.scenarios)) > 0).all():
        # A scenario's costs are weighted by its probability, and then divided by it.
        parents = [tree.parents(t, np.arange(count)) for t, count in enumerate(tree.counts)]
        problem = replace(problem, tree=ExplicitTree(parents, np.ones(tree.scenarios)), graph=None)

    def programs_of(scenarios: Ints) -> Programs:
        subtrees = Subtrees.under(problem.tree, last, scenarios, 1)
        return assemble(problem, subtrees, subtrees.probabilities(problem.tree))

    return programs_of
