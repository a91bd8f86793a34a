"""Problems given as one model a scenario. Each rank builds and reads only its share of them."""

import gc
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from distsp.arrays import Ints
from distsp.collection import without_collection
from distsp.errors import InputError
from distsp.formats.models.declarations import Built, declared_stages, scenario_tree
from distsp.formats.models.flat import Reading
from distsp.formats.models.libraries import read_model
from distsp.formats.models.probabilities import checked_probabilities
from distsp.formats.models.quadratic_rows import with_lifted_rows, with_squares
from distsp.formats.models.staging import staged
from distsp.formats.models.table import ModelCollector
from distsp.formats.models.user_code import blaming
from distsp.formats.source import Kept, Problem, Solution
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem, require_scenario_count
from distsp.problem.names import Names
from distsp.transforms.sampling import Draw, sampled

COLLECT_AFTER = 100_000  # columns and rows of models that are no longer needed


@dataclass(frozen=True)
class Scenario:
    """One scenario's Pyomo or gurobipy model.

    `stages` lists the variables of each stage but the last: scenarios that share a node must agree
    on them. `nodes` labels this scenario's node at each stage between the first and the last.
    Scenarios are equally likely unless they give a `probability`.
    """

    model: Any
    stages: Sequence[Any]
    nodes: Sequence[Hashable] = ()
    probability: float | None = None


@dataclass(frozen=True)
class Hooks:
    """What an mpi-sppy module may add."""

    suggest_rho: Callable[[Any], Iterable[tuple[int, float]]] | None = None
    denouement: Callable[[int, str, Any], None] | None = None
    fresh_sample: Callable[[Draw], Sequence[Any] | None] | None = None  # of scenarios not listed


class ScenarioSource(Problem):
    def __init__(
        self,
        name: str,
        build: Callable[[Any], Scenario],
        scenarios: Any,
        hooks: Hooks | None = None,
    ) -> None:
        """`scenarios` is a collection of arguments for `build`, or a function that draws one."""
        self._name, self._build, self._hooks = name, build, hooks or Hooks()
        self._sampler = scenarios if callable(scenarios) else None
        if isinstance(scenarios, int):
            scenarios = range(scenarios)
        if not self._sampler and (
            isinstance(scenarios, str) or not isinstance(scenarios, Iterable)
        ):
            raise InputError("scenarios must be a list, a dict, a count, or a function that draws")
        if isinstance(scenarios, set | frozenset):  # whose order can differ between ranks
            scenarios = sorted(scenarios, key=repr)
        is_counted = isinstance(scenarios, range)
        self._scenarios = [] if self._sampler else scenarios if is_counted else list(scenarios)
        self._labels = _labels(self._scenarios)
        if isinstance(scenarios, Mapping):
            self._scenarios = list(scenarios.values())
        if not self._sampler and not self._scenarios:
            raise InputError(f"{name} has no scenarios")
        self._whole = Kept[CompiledProblem]()
        self._kept: list[tuple[str, Any, Reading, int, Ints]] = []
        self._may_finish = False

    def compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        self._may_finish = draw.size is None
        with comm.within_time():
            drawn = self._drawn(draw)
        if drawn is not None:
            problem = self._compile(comm, drawn, _labels(drawn), is_sample=True)
            if problem.tree.stages > 2:
                raise InputError("scenarios can be drawn one by one only for two stages")
            return problem
        read = partial(self._compile, comm, self._scenarios, self._labels, is_sample=False)
        return sampled(self._whole.get(comm, read), draw)

    def check(self, draw: Draw) -> None:
        scenarios = self._drawn(draw) or self._scenarios
        with blaming(f"the first scenario of {self._name}"):
            self._read(scenarios[0])

    def finish(self, solution: Solution, comm: Communicator) -> None:
        denouement = self._hooks.denouement
        if not denouement or not self._may_finish:
            return
        x = solution.values(np.array([kept[3] for kept in self._kept], np.int64))
        with comm.agreeing_on_errors(reads_files=False):
            for (label, model, reading, _, columns), row in zip(self._kept, x, strict=True):
                reading.load(row[columns])
                with blaming(f"the denouement of scenario {label}"):
                    denouement(comm.rank, label, model)

    def _drawn(self, draw: Draw) -> Sequence[Any] | None:
        if draw.size:
            require_scenario_count(f"this sample of {self._name}", draw.size, "draw fewer")
        if not self._sampler:
            fresh = self._hooks.fresh_sample
            return fresh(draw) if fresh and draw.size else None
        if not draw.size:
            raise InputError(f"{self._name} draws its scenarios; say how many with --sample N")
        random = draw.generator(1)
        with blaming("drawing a scenario"):
            return [self._sampler(random) for _ in range(draw.size)]

    def _read(self, argument: Any) -> tuple[Scenario, Reading, tuple[tuple[int, ...], ...]]:
        scenario = self._build(argument)
        if not isinstance(scenario, Scenario):
            raise InputError(f"expected a distsp.Scenario, not {type(scenario).__name__}")
        stages, nodes = scenario.stages, scenario.nodes
        if not isinstance(stages, list | tuple) or not stages:
            raise InputError("stages must list the variables of each stage but the last")
        if isinstance(nodes, str) or len(nodes) != len(stages) - 1:
            raise InputError(
                f"stages lists {len(stages)} stage(s) before the last, so nodes must list "
                f"{len(stages) - 1} label(s); put the variables of one stage in one list"
            )
        reading = read_model(scenario.model)
        declared = tuple(tuple(dict.fromkeys(reading.columns_of(stage))) for stage in stages)
        return scenario, reading, declared

    def _compile(
        self, comm: Communicator, scenarios: Sequence[Any], labels: Sequence[str], is_sample: bool
    ) -> CompiledProblem:
        collector, share = ModelCollector(), comm.share_of(len(scenarios))
        built, kept, suggested, garbage = [], [], dict[str, list[float]](), 0
        with without_collection(), comm.within_time():
            for number in share:
                comm.timers.count_off("scenarios", number - share.start, len(share))
                with blaming(f"scenario {labels[number]}"):
                    scenario, reading, declared = self._read(scenarios[number])
                    nodes = tuple(scenario.nodes)
                    hash(nodes)
                    structure = collector.add(with_lifted_rows(reading.flat))
                    built.append(Built(structure, declared, nodes, scenario.probability))
                    if self._hooks.suggest_rho:
                        _note_rho(self._hooks.suggest_rho(scenario.model), reading, suggested)
                if self._hooks.denouement and not is_sample:
                    kept.append((labels[number], scenario.model, reading))
                elif (garbage := garbage + len(reading.flat.matrix.rows) + 100) > COLLECT_AFTER:
                    garbage = 0
                    gc.collect(0)
        table, columns = collector.merge(comm)
        chances = [own.probability for own in built]
        given = [1 / len(labels) if p is None or is_sample else p for p in chances]
        given = list(chain(*comm.gather(given)))
        probabilities = checked_probabilities(given, len(labels), f"{self._name}'s scenarios")
        tree, order = scenario_tree([own.nodes for own in built], probabilities, labels, comm)
        places = np.argsort(order)
        own = [(b, columns[b.structure], labels[k]) for k, b in zip(share, built, strict=True)]
        declared_at, ranking = declared_stages(comm, table, tree.stages - 1, own)
        problem, path = staged(self._name, table, tree, order, declared_at, ranking, comm)
        comm.require_time()
        if not is_sample:
            rows = zip(kept, share, own, strict=False)
            self._kept = [(*one, places[k], path[at]) for one, k, (_, at, _) in rows]
        return replace(
            with_squares(problem),
            scenario_names=Names(labels, order),
            sampled=is_sample,
            suggested_rho=_mean_rho(comm, problem, suggested) if self._hooks.suggest_rho else None,
        )


def _labels(scenarios: Sequence[Any]) -> Sequence[str]:
    """The scenarios themselves, if they are distinct names or numbers."""
    if isinstance(scenarios, range) or (
        all(isinstance(scenario, str | int | np.integer) for scenario in scenarios)
        and len(set(map(str, scenarios))) == len(scenarios)
    ):
        return Names(scenarios)
    return Names(range(1, len(scenarios) + 1))


def _note_rho(
    pairs: Iterable[tuple[int, float]], reading: Reading, into: dict[str, list[float]]
) -> None:
    columns = getattr(reading, "columns_by_id", {})
    for identity, rho in pairs:
        if identity not in columns:
            raise InputError("the rho setter must give (id(variable), rho) pairs")
        total = into.setdefault(reading.flat.column_names[columns[identity]], [0.0, 0.0])
        total[0], total[1] = total[0] + float(rho), total[1] + 1


def _mean_rho(
    comm: Communicator, problem: CompiledProblem, suggested: Mapping[str, list[float]]
) -> Any:
    """Multipliers average to zero only if a column's ρ is the same in all scenarios."""
    names = (name for stage in problem.stages for name in stage.column_names)
    sums, counts = comm.reduce([suggested.get(name, [0.0, 0.0]) for name in names]).T
    return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)
