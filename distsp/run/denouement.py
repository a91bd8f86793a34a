"""Handing a run's policy back to the user's own models."""

from distsp.arrays import Floats, Ints
from distsp.bounds.outcomes import scenario_paths, whole_policy
from distsp.formats.source import Source
from distsp.parallel.communicator import Communicator
from distsp.run.result import Result


def finish(source: Source, result: Result, comm: Communicator) -> None:
    problem, policy = result.problem, result.certificate.policy
    if not policy or result.status == "interrupted":
        return

    def paths(scenarios: Ints) -> Floats:
        return scenario_paths(problem, whole_policy(problem, policy, comm), scenarios)

    source.finish(paths, comm)
