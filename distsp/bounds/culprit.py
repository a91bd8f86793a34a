"""Naming the scenario that makes a problem infeasible."""

from collections.abc import Iterable

import numpy as np

from distsp.problem.assemble import Parts, assemble
from distsp.problem.model import Problem
from distsp.solvers.interface import SolverSettings, Status
from distsp.solvers.solver import Solver

CHUNK_COLUMNS = 2**15


def first_infeasible_scenario(
    problem: Problem, suspects: Iterable[range], settings: SolverSettings
) -> int | None:
    step = max(1, CHUNK_COLUMNS // int(problem.column_starts[-1]))
    for scenarios in (
        span[at : at + step] for span in suspects for at in range(0, len(span), step)
    ):
        chunk = np.array(scenarios)
        parts = Parts.under(problem.tree, problem.tree.stages - 1, chunk, 1)
        status = Solver(settings).solve(assemble(problem, parts).without_objective()).status
        if (status == Status.INFEASIBLE).any():
            return int(chunk[status == Status.INFEASIBLE][0])
        if (status == Status.STOPPED).any():
            break
    return None


def describe_infeasible(problem: Problem, scenario: int | None) -> str:
    if scenario is None:
        return "no one policy suits all scenarios, though none was found infeasible on its own"
    return f"scenario {problem.scenario_name(scenario)} is infeasible on its own"
