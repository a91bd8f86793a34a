"""The ways to state a problem."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from distsp.errors import InputError
from distsp.formats.energy.linopy_source import LinopySource
from distsp.formats.energy.pypsa_source import PypsaSource
from distsp.formats.models.array_source import ArraySource
from distsp.formats.models.arrays import StageArrays
from distsp.formats.models.control import ControlStage, as_arrays
from distsp.formats.models.graphs import Cycle
from distsp.formats.models.mpisppy_module import from_creator
from distsp.formats.models.scenarios import Hooks, Scenario, ScenarioSource
from distsp.formats.models.stages import Stage, StageSource
from distsp.formats.source import Problem
from distsp.loading import open_source
from distsp.run.options import COUNT

PathName = str | os.PathLike[str]


def load(*names: PathName, **parameters: Any) -> Problem:
    """Files of any format that distsp reads, a folder of them, or `example:NAME`.

    They are named as on the command line. Keywords are the parameters that `-p` would give.
    """
    texts = [os.fspath(name) for name in names]
    if any(text.lower().endswith(".toml") for text in texts):
        raise InputError("job files are for the command line; give load the problem that it names")
    return open_source(texts, parameters)


def from_arrays(
    stages: Sequence[StageArrays],
    *,
    maximize: bool = False,
    name: str = "arrays",
    cycle: Cycle | None = None,
) -> Problem:
    """A problem from NumPy and SciPy arrays, with one set a stage."""
    return ArraySource(name, stages, maximize, cycle)


def from_control(stages: Sequence[ControlStage], *, name: str = "control") -> Problem:
    """A problem from linear dynamics, with a cost to minimise."""
    return from_arrays(as_arrays(stages), name=name)


def from_scenarios(
    build: Callable[[Any], Scenario],
    scenarios: int | Iterable[Any] | Callable[[np.random.Generator], Any],
    *,
    name: str = "scenarios",
) -> Problem:
    """A problem from one model a scenario. A rank calls `build` for its own share of `scenarios`.

    These are a list of arguments for `build`, a dict of them by scenario name, a count, or for two
    stages a function that draws one.
    """
    return ScenarioSource(name, build, scenarios)


def from_stages(
    build: Callable[[int], Stage],
    stages: int,
    *,
    initial: Mapping[str, Any] | None = None,
    name: str = "stages",
    cycle: Cycle | None = None,
) -> Problem:
    """A problem from one Pyomo model a stage: `build` gets 1, 2 and so on. `initial` gives the
    states that the first stage starts from."""
    return StageSource(name, build, COUNT.checked(stages, "stages"), initial or {}, cycle)


def from_mpisppy(
    scenario_creator: Callable[..., Any],
    scenario_names: Iterable[str],
    scenario_creator_kwargs: Mapping[str, Any] | None = None,
    *,
    rho_setter: Callable[[Any], Iterable[tuple[int, float]]] | None = None,
    scenario_denouement: Callable[[int, str, Any], None] | None = None,
    name: str = "scenarios",
) -> Problem:
    """A problem from functions written for mpi-sppy."""
    hooks, keywords = Hooks(rho_setter, scenario_denouement), scenario_creator_kwargs or {}
    return from_creator(name, scenario_creator, scenario_names, keywords, hooks)


def from_linopy(
    model: Any,
    probabilities: Any = None,
    *,
    dimension: str = "scenario",
    write_back: bool = True,
    name: str = "linopy",
) -> Problem:
    """A two-stage problem from a linopy model whose objective is the expected cost.

    Variables without the `dimension` are the first stage. `probabilities` are those that the
    objective weighs the scenarios by: a list, or a mapping by coordinate, and by default equal.
    With `write_back`, a solve leaves its solution and any duals in the model.
    """
    return LinopySource(name, model, dimension, probabilities, write_back)


def from_pypsa(
    network: Any,
    *,
    write_back: bool = True,
    extra_functionality: Callable[[Any, Any], None] | None = None,
    **keywords: Any,
) -> Problem:
    """A problem from a PyPSA network. Keywords are `assign_all_duals` and those of `create_model`.

    With `write_back`, a solve leaves its results in the network, and with `duals=True` its prices
    too. `extra_functionality` is called as by PyPSA, on the first rank.
    """
    return PypsaSource(network, write_back, extra_functionality, keywords)
