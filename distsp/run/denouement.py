"""Handing a run's policy back to the user's own models."""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.certificate.outcomes import scenario_paths
from distsp.formats.source import Problem
from distsp.parallel.communicator import Communicator
from distsp.run.result import RunResult


def finish(source: Problem, result: RunResult, comm: Communicator) -> None:
    problem, policy = result.problem, result.certificate.policy
    if not policy or result.status == "interrupted":
        return

    def paths(scenarios: Ints) -> Floats:
        own = np.array(policy.scenarios, np.int64)
        found = (table := comm.table(scenario_paths(problem, policy, own)))[scenarios]
        comm.release_table(table)
        return found

    source.finish(paths, comm)
