"""Why a problem is infeasible: first a few scenarios that conflict, and then their limits."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from distsp import clock
from distsp.arrays import Ints
from distsp.certificate.conflicts import conflict_within
from distsp.certificate.culprit import first_infeasible
from distsp.certificate.verdicts import Conflict
from distsp.errors import OutOfTime, SolverError
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.programs.assemble import Subtrees, assemble
from distsp.solvers.interface import SolverSettings, Status
from distsp.solvers.solver import Solver
from distsp.subproblems.branches import Branches, largest_branch
from distsp.transforms.restriction import restricted

LEAST_SECONDS = 30.0  # that the search may take, or else as long as the run has
MOST_COLUMNS = 1_000_000  # of the scenarios that the first rank looks at together


def diagnose(
    problem: CompiledProblem,
    comm: Communicator,
    settings: SolverSettings,
    scenario: int | None = None,
    decided: int = 0,
) -> tuple[Conflict, ...]:
    """All ranks call this together, with any `scenario` that is known to be infeasible on its own.
    The answer is empty if no conflict was found in time."""
    problem = problem.risk_neutral.plain_part()
    if problem.why_not_enumerable(comm.size):
        return ()
    end = clock.now() + max(LEAST_SECONDS, comm.timers.elapsed)
    settings = replace(settings, deadline=min(settings.deadline, end))
    found = tuple[Conflict, ...]()
    with suppress(OutOfTime):
        if scenario is None:
            scenario = first_infeasible(
                problem, [comm.share_of(problem.tree.scenarios)], settings, comm
            )
        scenarios = (
            _in_conflict(problem, comm, settings) if scenario is None else np.array([scenario])
        )
        if comm.is_first and len(scenarios):
            with suppress(SolverError):
                found = conflict_within(problem, scenarios, settings, scenario is not None, decided)
    return comm.broadcast(found)


def _in_conflict(problem: CompiledProblem, comm: Communicator, settings: SolverSettings) -> Ints:
    """A first stage that suits the branches so far is tried on all, and some that it fails join."""
    numbers, tree = np.zeros(1, np.int64), problem.tree
    columns = problem.total(lambda stage: stage.columns) / tree.scenarios
    if tree.stages == 1 or largest_branch(tree) * columns > MOST_COLUMNS:
        return numbers[: tree.stages == 1]
    branches = Branches(problem, comm, settings)
    while len(scenarios := branches.scenarios_of(numbers)) * columns <= MOST_COLUMNS:
        status, root = Status.FAILED, np.zeros(0)
        if comm.is_first:
            smaller = restricted(problem, scenarios)[0]
            found = Solver(settings).solve(
                assemble(smaller, Subtrees.whole(smaller.tree)).without_objective()
            )
            status, root = found.status[0], found.x[0, : problem.stages[0].columns]
        status, root = comm.broadcast((status, root))
        if status != Status.OPTIMAL:
            return scenarios[: len(scenarios) * (status == Status.INFEASIBLE)]
        is_failing = np.isinf(branches.values(branches.solve(root, has_costs=False)))
        if not len(
            more := branches.worst(
                (is_failing & ~branches.is_among(numbers)).astype(float), len(numbers)
            )
        ):
            break
        numbers = np.append(numbers, more)
    return numbers[:0]
