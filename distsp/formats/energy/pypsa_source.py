"""A PyPSA network as a problem. The first rank has PyPSA build it, and deals out its scenarios."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from distsp.errors import InputError
from distsp.formats.energy.network_changes import Contents
from distsp.formats.energy.network_model import ExtraFunctionality, NetworkModel, check_keywords
from distsp.formats.models.scenarios import Scenario, ScenarioSource
from distsp.formats.models.user_code import blaming
from distsp.formats.source import Problem, Solution
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.transforms.sampling import Draw


class DealtNetwork:
    """Only the first rank calls `build`, so the others need neither its memory nor PyPSA."""

    def __init__(self, build: Callable[[], NetworkModel], keeps_model: bool) -> None:
        self._build, self._keeps_model = build, keeps_model
        self._model: NetworkModel | None = None

    def compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        """The model is built afresh, since the network may have been changed."""
        self._model = None
        with comm.within_time():
            model = self._build() if comm.is_first else None
        name, labels = comm.broadcast((model.name, model.owners.labels) if model else ("", []))

        def scenario(k: int) -> Scenario:
            assert model
            with blaming(f"scenario {labels[k]}"):
                return model.split.scenario(k)

        shares = comm.collect(comm.share_of(len(labels)))
        own = comm.deal({k: scenario(k) for k in share} for share in shares)
        self._model, model = model if self._keeps_model and not draw.size else None, None
        places = {label: k for k, label in enumerate(labels)}
        return ScenarioSource(name, own.pop, places).compile(comm, draw)

    def write(self, solution: Solution, comm: Communicator) -> None:
        """Give the first rank's network its results."""
        scenarios = np.arange(len(self._model.probabilities) if self._model else 0)
        values = solution.values(scenarios)
        duals = solution.duals(scenarios) if solution.duals else None
        with comm.agreeing_on_errors(), blaming("writing to the network"):
            if self._model:
                self._model.write(solution, values, duals)


class PypsaSource(Problem):
    def __init__(
        self,
        network: Any,
        writes_back: bool,
        extra: ExtraFunctionality | None,
        keywords: Mapping[str, Any],
    ) -> None:
        if not hasattr(network, "has_scenarios"):
            raise InputError(f"expected a Network of PyPSA 1, not {type(network).__name__}")
        check_keywords(network, keywords)
        self._network, self._writes_back, self._is_whole = network, writes_back, False
        self._dealt = DealtNetwork(lambda: built(network, extra, keywords), writes_back)

    def compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        self._is_whole = not draw.size
        return self._dealt.compile(comm, draw)

    def finish(self, solution: Solution, comm: Communicator) -> None:
        if not (self._writes_back and self._is_whole):
            return
        before = Contents.of(self._network) if comm.is_first and comm.size > 1 else None
        self._dealt.write(solution, comm)
        results = comm.broadcast(before and Contents.results_of(self._network, before))
        if results and not comm.is_first:
            results.put_into(self._network)


def built(
    network: Any, extra: ExtraFunctionality | None, keywords: Mapping[str, Any]
) -> NetworkModel:
    with blaming("building PyPSA's model"):
        return NetworkModel(network, extra, keywords)
