"""Naming the scenario that makes a problem infeasible."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from distsp.arrays import Ints
from distsp.certificate.verdicts import Infeasible
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.programs.assemble import Subtrees, assemble
from distsp.programs.batch import Programs
from distsp.solvers.interface import SolverSettings, Status
from distsp.solvers.solver import Solver

CHUNK_COLUMNS = 2**15  # that are built at once, which bounds the memory in use


def infeasibility(
    problem: CompiledProblem,
    suspects: Iterable[range],
    settings: SolverSettings,
    comm: Communicator,
) -> Infeasible:
    """The verdict on a problem that is proven infeasible, with its cause. All ranks call this
    together, each with the scenarios that it suspects."""
    problem = problem.unpresolved
    if (first := first_infeasible(problem, suspects, settings, comm)) is not None:
        verdict = Infeasible(f"scenario {problem.scenario_name(first)} is infeasible on its own")
        verdict.scenario = first
        return verdict
    together = "no one policy suits all scenarios, though none was found infeasible on its own"
    return Infeasible(crossed_bounds(problem) or together)


def first_infeasible(
    problem: CompiledProblem,
    suspects: Iterable[range],
    settings: SolverSettings,
    comm: Communicator,
) -> int | None:
    first = comm.reduce(_first_infeasible(problem, suspects, settings), "min")
    return int(first) if first < np.inf else None


def _first_infeasible(
    problem: CompiledProblem, suspects: Iterable[range], settings: SolverSettings
) -> float:
    step = max(1, CHUNK_COLUMNS // int(problem.column_starts[-1]))
    for scenarios in (
        span[at : at + step] for span in suspects for at in range(0, len(span), step)
    ):
        chunk = np.array(scenarios)
        subtrees = Subtrees.under(problem.tree, problem.tree.stages - 1, chunk, 1)
        programs = with_own_bounds(problem, assemble(problem, subtrees), chunk)
        status = Solver(settings).solve(programs.without_objective()).status
        if (status == Status.INFEASIBLE).any():
            return int(chunk[status == Status.INFEASIBLE][0])
        if (status == Status.STOPPED).any():
            break
    return np.inf


def with_own_bounds(problem: CompiledProblem, programs: Programs, scenarios: Ints) -> Programs:
    """The programs with each scenario's own bounds, which others may have tightened."""
    if not problem.scenario_bounds:
        return programs
    shape = programs.count, programs.columns
    limits = {"lower": programs.lower, "upper": programs.upper}
    limits = {side: np.array(np.broadcast_to(own, shape)) for side, own in limits.items()}
    for t, start in enumerate(problem.column_starts[:-2]):
        for side, own in problem.scenario_bounds(t, scenarios).items():
            columns = slice(start, start + own.shape[1])
            limits[side][:, columns] = own / problem.column_units[columns]
    return replace(programs, lower=limits["lower"], upper=limits["upper"])


def crossed_bounds(problem: CompiledProblem) -> str | None:
    """A sentence on two scenarios that leave a variable of their common node no value."""
    tree = problem.tree
    for t in range(tree.stages - 1):
        if not problem.scenario_bounds:
            break
        values = problem.values(t, np.arange(tree.counts[t]))
        for node, column in np.argwhere(values.lower > values.upper)[:1]:
            scenarios = np.arange(*tree.first_scenarios(t, node + np.arange(2)))
            own = problem.scenario_bounds(t, scenarios)
            lower, upper = own["lower"][:, column], own["upper"][:, column]
            high, low = map(problem.scenario_name, scenarios[[lower.argmax(), upper.argmin()]])
            if lower.max() > upper.min() and high != low:
                name = problem.stages[t].column_names[column]
                return (
                    f"scenarios {low} and {high} disagree on {name}: one allows at most "
                    f"{upper.min():.10g}, and the other at least {lower.max():.10g}"
                )
    return None
