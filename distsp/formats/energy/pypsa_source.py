"""A stochastic PyPSA network as a problem. A rank has PyPSA build only its own scenarios."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from inspect import signature
from typing import Any, NamedTuple

import numpy as np

from distsp.errors import InputError, suggestion
from distsp.formats.energy.splitting import SplitModel
from distsp.formats.models.scenarios import Scenario, ScenarioSource
from distsp.formats.models.user_code import blaming
from distsp.formats.source import Problem, Solution
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.problem.sampling import Draw

# PyPSA takes nearly as long to build one scenario as many, so it gets them in groups. Their sizes
# are powers of two, whose equal weights divide out of the costs exactly.
MOST_SCENARIOS, MOST_VALUES = 64, 2_000_000  # in a group; the latter of snapshots times components
DIGITS = 13  # of a capital cost, which PyPSA adds up over the group
# If these differ between scenarios, only a group of one shows each scenario's own capital costs.
CAPITAL = [
    "capital_cost",
    "overnight_cost",
    "discount_rate",
    "lifetime",
    "fom_cost",
    "active",
    "build_year",
]


class Group(NamedTuple):
    places: range
    network: Any
    split: SplitModel


class PypsaSource(Problem):
    def __init__(
        self, network: Any, writes_back: bool, extra: Any, keywords: Mapping[str, Any]
    ) -> None:
        if not hasattr(network, "has_scenarios"):
            raise InputError(f"expected a Network of PyPSA 1, not {type(network).__name__}")
        if not network.has_scenarios:
            raise InputError("the network has no scenarios; give it some with set_scenarios")
        known = signature(network.optimize.create_model).parameters.keys() - {"kwargs"}
        for key in sorted(keywords.keys() - known):
            raise InputError(f"PyPSA's create_model takes no '{key}'{suggestion(key, known)}")
        self._network, self._writes_back = network, writes_back
        self._extra, self._keywords = extra, keywords
        self._groups: list[Group] = []
        self._share, self._is_whole = range(0), False

    def compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        """The network is read afresh, since it may have been changed."""
        places = {name: k for k, name in enumerate(self._network.scenarios)}
        self._share, self._is_whole, self._groups = comm.share_of(len(places)), not draw.size, []
        source = ScenarioSource(self._network.name or "network", self._scenario, places)
        problem = source.compile(comm, draw)
        self._groups = self._groups if self._writes_back else []
        return problem

    def finish(self, solution: Solution, comm: Communicator) -> None:
        """PyPSA works out each group's results, which every rank's network then gets."""
        if not (self._writes_back and self._is_whole):
            return
        own, weights, results = np.array(self._share, np.int64), self._probabilities, []
        values, duals = solution.values(own), solution.duals(own) if solution.duals else None
        with comm.agreeing_on_errors(reads_files=False), blaming("writing to the network"), quiet():
            for places, network, split in self._groups:
                at = np.array(places) - self._share.start
                split.load(
                    solution, values[at], None if duals is None else duals[at], weights[places]
                )
                network.optimize.assign_solution()
                network.optimize.assign_duals(assign_all_duals=False)
                network.optimize.post_processing()
                constant = network._objective_constant * weights[places].sum()
                results.append((_outputs(network), constant))
        results = [it for part in comm.gather(results) for it in part]
        _take_outputs(self._network, [outputs for outputs, _ in results])
        self._network._objective = solution.objective
        self._network._objective_constant = sum(constant for _, constant in results)

    @property
    def _probabilities(self) -> Any:
        weights = self._network.scenario_weightings["weight"].to_numpy(float)
        return weights / weights.sum()

    def _scenario(self, k: int) -> Scenario:
        if not self._groups or k not in self._groups[-1].places:
            self._groups = self._groups if self._writes_back else []
            with quiet(logging.WARNING if k else logging.INFO):
                self._groups.append(self._built(range(k, k + self._group_size(k))))
        places, _, split = self._groups[-1]
        return split.scenario(k - places.start, self._probabilities[k])

    def _group_size(self, first: int) -> int:
        network = self._network
        tables = [it.static for it in network.components if not it.static.empty]
        for table in tables:
            by_name = table[table.columns.intersection(CAPITAL)].groupby(level="name")
            if by_name.nunique(dropna=False).gt(1).any(axis=None):
                return 1
        size = len(network.snapshots) * sum(map(len, tables)) // len(network.scenarios)
        most = min(self._share.stop - first, MOST_SCENARIOS, max(MOST_VALUES // max(size, 1), 1))
        return int(1 << most.bit_length() - 1)

    def _built(self, places: range) -> Group:
        network = _restricted(self._network, self._network.scenarios[places])
        model = network.optimize.create_model(**self._keywords)
        if self._extra:
            self._extra(network, self._keywords.get("snapshots", network.snapshots))
        split = SplitModel(
            model, "scenario", network.scenarios, np.full(len(places), 1 / len(places))
        )
        split.round_first_costs(DIGITS)
        return Group(places, network, split)


@contextmanager
def quiet(level: int = logging.INFO) -> Iterator[None]:
    """PyPSA would repeat its notes for every group, on every rank."""
    before = logging.root.manager.disable
    logging.disable(max(before, level))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            yield
    finally:
        logging.disable(before)


def _restricted(network: Any, scenarios: Any) -> Any:
    """A copy with only these scenarios, equally likely, and with no earlier results."""
    model, network._model = network._model, None  # a solved model cannot be copied
    try:
        part = network.copy()
    finally:
        network._model = model
    part._scenarios_data = part._scenarios_data.loc[scenarios].assign(weight=1 / len(scenarios))
    for component in part.components.values():
        if "scenario" in component.static.index.names:
            static = component.static
            component.static = static[static.index.isin(scenarios, level="scenario")].copy()
            component.static.index = component.static.index.remove_unused_levels()
        for key, table in component.dynamic.items():
            if "scenario" in table.columns.names:
                component.dynamic[key] = _among(
                    table, scenarios[:0] if _is_output(component, key) else scenarios
                )
    return part


def _among(table: Any, scenarios: Any) -> Any:
    own = table.loc[:, table.columns.get_level_values("scenario").isin(scenarios)].copy()
    own.columns = own.columns.remove_unused_levels()
    return own


def _is_output(component: Any, key: str) -> bool:
    return not str(component.defaults["status"].get(key, "")).startswith("Input")


def _outputs(network: Any) -> dict[tuple[str, str | None], Any]:
    """Each component's results over time, and under None those that are not."""
    found: dict[tuple[str, str | None], Any] = {}
    for component in (it for it in network.components if not it.static.empty):
        static = [it for it in component.static if str(it).endswith("_opt") or it == "mu"]
        found[component.name, None] = component.static[static]
        found |= {
            (component.name, key): it
            for key, it in component.dynamic.items()
            if _is_output(component, key)
        }
    return found


def _take_outputs(network: Any, parts: list[dict[tuple[str, str | None], Any]]) -> None:
    import pandas as pd

    for name, key in dict.fromkeys(place for part in parts for place in part):
        component, tables = (
            network.components[name],
            [it[name, key] for it in parts if (name, key) in it],
        )
        if key is not None:
            component.dynamic[key] = pd.concat(tables, axis=1)
        elif len(columns := tables[0].columns):
            component.static[columns] = pd.concat(tables).reindex(component.static.index)
