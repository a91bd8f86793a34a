"""Handing a run's policy back to the user's own models."""

from distsp.arrays import Floats, Ints
from distsp.certificate.outcomes import scenario_paths, whole_policy
from distsp.formats.source import Problem
from distsp.parallel.communicator import Communicator
from distsp.run.result import RunResult


def finish(source: Problem, result: RunResult, comm: Communicator) -> None:
    problem, policy = result.problem, result.certificate.policy
    if not policy or result.status == "interrupted":
        return

    def paths(scenarios: Ints) -> Floats:
        return scenario_paths(problem, whole_policy(problem, policy, comm), scenarios)

    source.finish(paths, comm)
