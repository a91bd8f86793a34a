"""A linopy model as a problem."""

from typing import Any

import numpy as np

from distsp.errors import InputError
from distsp.formats.energy.arrays import ByDimension
from distsp.formats.energy.splitting import SplitModel, scenarios_of
from distsp.formats.models.probabilities import checked_probabilities
from distsp.formats.models.scenarios import ScenarioSource
from distsp.formats.source import Problem, Solution
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.transforms.sampling import Draw


class LinopySource(Problem):
    def __init__(
        self, name: str, model: Any, dimension: str, probabilities: Any, writes_back: bool
    ) -> None:
        if not all(hasattr(model, part) for part in ("variables", "constraints", "objective")):
            raise InputError(f"expected a linopy.Model, not {type(model).__name__}")
        scenarios = scenarios_of(model, dimension)
        self._weights = weights = _probabilities(probabilities, scenarios)
        self._split = SplitModel(model, ByDimension(dimension, scenarios), weights)
        places = {str(label): k for k, label in enumerate(scenarios)}
        if len(places) < len(scenarios):
            raise InputError(f"two coordinates of '{dimension}' read alike")
        self._source = ScenarioSource(name, self._split.scenario, places)
        self._writes_back, self._is_whole = writes_back, False

    def compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        self._is_whole = draw.size is None
        return self._source.compile(comm, draw)

    def finish(self, solution: Solution, comm: Communicator) -> None:
        if self._writes_back and self._is_whole:
            every = np.arange(len(self._weights))
            values = solution.values(every)
            duals = solution.duals(every) if solution.duals else None
            self._split.load(solution, values, duals)


def _probabilities(given: Any, scenarios: Any) -> Any:
    given = given.to_series() if hasattr(given, "to_series") else given
    if hasattr(given, "keys"):
        for scenario in (it for it in scenarios if it not in given):
            raise InputError(f"the probabilities lack scenario {scenario}")
        given = [given[scenario] for scenario in scenarios]
    return checked_probabilities(given, len(scenarios), "the scenarios")
