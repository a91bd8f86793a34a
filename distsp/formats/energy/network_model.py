"""The model that PyPSA builds for a whole network, and its solution as PyPSA's results.

A part of the scenarios would give another model: a big-M, for one, is inferred from all loads.
"""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from inspect import signature
from typing import Any

import numpy as np

from distsp.arrays import Floats
from distsp.errors import InputError, suggestion
from distsp.formats.energy.arrays import ByDimension, OneScenario
from distsp.formats.energy.splitting import SplitModel
from distsp.formats.models.probabilities import checked_probabilities
from distsp.formats.source import Solution

ExtraFunctionality = Callable[[Any, Any], None]
ALL_DUALS = "assign_all_duals"


class _IsBuilt(Exception):
    """Ends `optimize` before its solver starts."""


def check_keywords(network: Any, keywords: Mapping[str, Any]) -> None:
    known = signature(network.optimize.create_model).parameters.keys() - {"kwargs"} | {ALL_DUALS}
    for key in sorted(keywords.keys() - known):
        raise InputError(f"PyPSA's create_model takes no '{key}'{suggestion(key, known)}")


class NetworkModel:
    """The network keeps its earlier model and objective until it is given a solution."""

    def __init__(
        self, network: Any, extra: ExtraFunctionality | None, keywords: Mapping[str, Any]
    ) -> None:
        self._network, self._wants_all_duals = network, keywords.get(ALL_DUALS, False)
        self.name: str = network.name or "network"

        def stop(*arguments: Any) -> None:
            if extra:
                extra(*arguments)
            raise _IsBuilt

        before = dict(vars(network))
        try:
            # Unlike `create_model`, this makes the checks and reads the options of PyPSA's solve.
            with suppress(_IsBuilt), quiet():
                network.optimize(extra_functionality=stop, **keywords)
            model, self._attributes = network.model, dict(vars(network))
        finally:
            vars(network).update(before)
        weights = network.scenario_weightings["weight"] if network.has_scenarios else np.ones(1)
        self.probabilities = checked_probabilities(
            weights / weights.sum(), len(weights), "the scenarios"
        )
        self.owners = (
            ByDimension("scenario", network.scenarios)
            if network.has_scenarios
            else OneScenario("snapshot")
        )
        self.split = SplitModel(model, self.owners, self.probabilities)

    def write(self, solution: Solution, values: Floats, duals: Floats | None) -> None:
        """Do what PyPSA does after its own solve."""
        network = self._network
        self.split.load(solution, values, duals)
        vars(network).update(self._attributes)
        buses = network.components["Bus"].dynamic
        earlier_prices = buses["marginal_price"].copy()
        with quiet():
            network.optimize.assign_solution()
            network.optimize.assign_duals(self._wants_all_duals)
            network.optimize.post_processing()
        if duals is None:  # PyPSA has divided them by the snapshots' weights once more
            buses["marginal_price"] = earlier_prices


@contextmanager
def quiet() -> Iterator[None]:
    """PyPSA's warnings are shown, but not its notes."""
    before = logging.root.manager.disable
    logging.disable(max(before, logging.INFO))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            yield
    finally:
        logging.disable(before)
