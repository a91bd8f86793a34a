"""Handing a run's policy back to the user's own models."""

from collections.abc import Callable

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.certificate.outcomes import scenario_duals, scenario_paths
from distsp.certificate.policy import Policy
from distsp.formats.source import Problem, Solution
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.run.result import RunResult


def finish(source: Problem, result: RunResult, comm: Communicator) -> None:
    problem, policy = result.problem, result.certificate.policy
    if not policy or result.status == "interrupted":
        return

    def reader(
        rows: Callable[[CompiledProblem, Policy, Ints], Floats], own: Policy
    ) -> Callable[[Ints], Floats]:
        def read(scenarios: Ints) -> Floats:
            table = comm.table(rows(problem, own, np.array(own.scenarios, np.int64)))
            found = table[scenarios]
            comm.release_table(table)
            return found

        return read

    columns = [name for stage in problem.risk_neutral.stages for name in stage.column_names]
    rows = [name for stage in problem.stages for name in stage.row_names]
    readers = (
        reader(scenario_paths, policy),
        reader(scenario_duals, result.duals) if result.duals else None,
    )
    source.finish(
        Solution(result.history[-1].objective, result.status == "optimal", columns, rows, *readers),
        comm,
    )
