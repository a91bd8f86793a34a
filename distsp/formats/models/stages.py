"""Problems given as one Pyomo model a stage, with outcomes that are independent between stages."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distsp.arrays import Floats, Ints
from distsp.errors import InputError, suggestion
from distsp.formats.models.fields import Field, Sketch
from distsp.formats.models.flat import FlatModel, Reading
from distsp.formats.models.graphs import (
    Chances,
    Cycle,
    as_graph,
    is_graph,
    node_count,
    with_unlikely,
)
from distsp.formats.models.libraries import read_model
from distsp.formats.models.probabilities import checked_probabilities
from distsp.formats.models.quadratic_rows import quadratic_row
from distsp.formats.models.stand_ins import Domain, binding, widest_domains
from distsp.formats.models.table import ModelCollector, ModelTable
from distsp.formats.models.user_code import blaming
from distsp.formats.source import Extras, Problem
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import Pattern, Values
from distsp.problem.tree import Lattice
from distsp.transforms.sampling import Draw, sampled

Outcome = Mapping[str, Any]


@dataclass(frozen=True)
class Stage:
    """One stage's Pyomo model.

    `states` maps the name of a variable of the stage before to the variable that stands for it
    here. Each outcome gives values to mutable parameters, by name; `outcomes` lists them, or is a
    function that draws one from a NumPy generator. They are equally likely by default.

    In a policy graph, `transitions` has a row for each node of the stage before and a column for
    each of this one. `nodes` gives each outcome's node, and by default each node has one outcome.
    `probabilities` are then conditional on the node.
    """

    model: Any
    states: Mapping[str, Any] = field(default_factory=dict)
    outcomes: Sequence[Outcome] | Callable[[np.random.Generator], Outcome] = ()
    probabilities: Sequence[float] | None = None
    transitions: Any = None
    nodes: ArrayLike | None = None


class Overlay(dict[str, Any]):
    """An outcome that sets another's values and then its own, which may be for single members."""

    def __init__(self, first: Outcome, own: Outcome) -> None:
        known = {*first, *(name.partition("[")[0] for name in first)}
        super().__init__(first)
        for name, value in own.items():
            base, bracket, index = name.partition("[")
            shares_warm_starts = (
                [base] if base in known else [it for it in known if it.lower() == base.lower()]
            )
            if len(shares_warm_starts) != 1:
                raise InputError(f"its outcomes do not set {name}{suggestion(name, known)}")
            self.pop(shares_warm_starts[0] + bracket + index, None)  # so that it is set last
            self[shares_warm_starts[0] + bracket + index] = value


class StageSource(Problem):
    def __init__(
        self,
        name: str,
        build: Callable[[int], Stage],
        stages: int,
        initial: Mapping[str, Any],
        cycle: Cycle | None,
    ) -> None:
        self._cycle = cycle
        self._name, self._build, self._count, self._initial = name, build, stages, initial
        self._stages: list[Stage] = []
        self._whole: CompiledProblem | None = None

    def compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        with comm.within_time():
            self._stages = self._stages or [self._built(t) for t in range(self._count)]
        if any(callable(stage.outcomes) for stage in self._stages):
            if any(callable(it.outcomes) and is_graph([it], None) for it in self._stages):
                raise InputError("a stage with nodes or transitions must list its outcomes")
            if not draw.size:
                raise InputError(f"{self._name} draws its outcomes; say how many with --sample N")
            return self._compile(comm, draw)
        if comm.any(self._whole is None):
            self._whole = self._compile(comm, Draw())
        assert self._whole
        return sampled(self._whole, draw)

    def with_outcomes(self, extras: Extras) -> Problem:
        """What an outcome does not set is as in the stage's first."""
        self._stages = self._stages or [self._built(t) for t in range(self._count)]
        other = copy(self)
        other._stages, other._whole = list(self._stages), None
        for t, added in extras.items():
            stage = self._stages[t]
            with blaming(f"stage {t + 1}"):
                if callable(stage.outcomes):
                    raise InputError("it draws its outcomes, so it takes no new ones")
                outcomes = _listed(stage)
                more = [Overlay(outcomes[0], outcome) for _, outcome in added]
                changes = with_unlikely(stage, len(outcomes), [node for node, _ in added])
            other._stages[t] = replace(stage, outcomes=[*outcomes, *more], **changes)
        return other

    def _built(self, t: int) -> Stage:
        with blaming(f"stage {t + 1}"):
            stage = self._build(t + 1)
            if not isinstance(stage, Stage) or not hasattr(stage.model, "find_component"):
                raise InputError("expected a distsp.Stage that holds a Pyomo model")
            if not t and (callable(stage.outcomes) or len(stage.outcomes) > 1):
                raise InputError("the first stage must be certain, so it takes at most one outcome")
            if not t:
                self._fix_initial_states(stage)
        return stage

    def _fix_initial_states(self, stage: Stage) -> None:
        from distsp.formats.models.pyomo_model import set_parameters

        for name in self._initial:
            if name not in stage.states:
                raise InputError(f"initial names {name}, which is not one of its states")
        for name, variable in stage.states.items():
            if name in self._initial:
                set_parameters(stage.model, {variable.name: self._initial[name]})
            elif not all(member.fixed for member in _members(variable).values()):
                raise InputError(f"state {name} has no initial value")

    def _compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        stages, tables, factors, senses = [], [], [], set()
        earlier: dict[str, int] = {}  # the path columns of the stage before, by name
        start, chances, decided = 0, [], []
        domains, is_used = dict[str, Domain](), dict[str, bool]()
        for t, stage in enumerate(self._stages):
            comm.require_time()
            with blaming(f"stage {t + 1}"):
                with comm.within_time():
                    outcomes, probabilities = _outcomes(stage, draw, t)
                table, reading = _tabulate(stage, outcomes, comm)
                with comm.within_time():
                    for name, own_use in _random_parameters(stage, outcomes).items():
                        is_used[name] = is_used.get(name, False) or own_use
                    self._check_initial_states(t)
                states = self._states(t, table, reading, earlier)
                bounded = binding(table, states, domains, comm)
                if self._cycle and t + 1 == self._cycle.stage:
                    bounded |= binding(table, states, self._last_domains(comm, draw), comm)
                links = {j: earlier[state] for j, state in states.items()}
                sketch = _sketch(table, reading.flat, links, sorted(bounded), start, t, comm)
                domains = widest_domains(table, comm)
                comm.release_table(table.rows)
            own = (name for j, name in enumerate(table.column_names) if j not in links)
            earlier = {name: start + j for j, name in enumerate(own)}
            decided.append(earlier)
            is_plain = not is_graph([stage], None)
            own_chances = Chances(len(outcomes), probabilities, None, None)
            chances.append(own_chances if is_plain else Chances.of(stage, len(outcomes)))
            built, data = sketch.finished(f"stage{t + 1}", comm)
            start += built.columns
            stages.append(built)
            tables.append(data)
            factors.append([probabilities] if t else [])
            senses.add(table.maximize)
        for name in (name for name, own_use in is_used.items() if not own_use):
            raise _idle(name)
        if len(senses) > 1:
            raise InputError("some of the stages minimise and others maximise")
        tree = Lattice(factors)

        def node_data(t: int, nodes: Ints) -> dict[str, Floats]:
            return {name: values[nodes % len(values)] for name, values in tables[t].items()}

        problem = CompiledProblem(
            self._name,
            stages,
            tree,
            node_data,
            senses.pop(),
            stagewise_independent=True,
            sampled=draw.size is not None,
        )

        def sources(t: int, targets: Ints) -> Ints:
            names = {column: name for name, column in decided[t - 1].items()}
            for name in (names[j] for j in targets.tolist() if names[j] not in earlier):
                raise InputError(
                    f"stage {t + 1} needs {name}, which the last stage does not decide"
                )
            return np.array([earlier[names[j]] for j in targets.tolist()], np.int64)

        is_plain = not is_graph(self._stages, self._cycle)
        return problem if is_plain else as_graph(problem, chances, self._cycle, sources)

    def _check_initial_states(self, t: int) -> None:
        for state in self._initial if not t else ():
            for it in _members(self._stages[0].states[state]).values():
                lower, upper = it.bounds
                is_outside = (lower is not None and it.value < lower) or (
                    upper is not None and it.value > upper
                )
                if is_outside:
                    raise InputError(
                        f"state {state} starts at {it.value:g}, outside the bounds of {it.name}"
                    )

    def _last_domains(self, comm: Communicator, draw: Draw) -> dict[str, Domain]:
        """The domains of the states that come round the cycle."""
        last = self._stages[-1]
        with comm.within_time():
            outcomes, _ = _outcomes(last, draw, self._count - 1)
        domains = widest_domains(table := _tabulate(last, outcomes, comm)[0], comm)
        comm.release_table(table.rows)
        return domains

    def _states(
        self, t: int, table: ModelTable, reading: Reading, earlier: Mapping[str, int]
    ) -> dict[int, str]:
        """The variable of the stage before that each stand-in's column stands for."""
        links, numbers = {}, {name: j for j, name in enumerate(table.column_names)}
        for state, variable in self._stages[t].states.items() if t else ():
            for index, member in _members(variable).items():
                name = reading.flat.column_names[reading.columns_of(member)[0]]
                wanted = state if index is None else state + member.name.removeprefix(variable.name)
                if wanted not in earlier:
                    raise InputError(
                        f"{name} stands for {wanted}, which stage {t} does not decide"
                        + suggestion(wanted, earlier)
                    )
                if member.fixed:
                    raise InputError(f"{name} stands for a state, so it cannot be fixed")
                links[numbers[name]] = wanted
        if len(set(links.values())) < len(links):
            raise InputError("two variables stand for one state")
        return links


def _members(variable: Any) -> dict[Any, Any]:
    return dict(variable.items()) if variable.is_indexed() else {None: variable}


def _listed(stage: Stage) -> list[Outcome]:
    assert not callable(stage.outcomes)
    count = node_count(stage.transitions) if stage.nodes is None else np.size(stage.nodes)
    return list(stage.outcomes) or [{}] * count


def _outcomes(stage: Stage, draw: Draw, t: int) -> tuple[Sequence[Outcome], Floats]:
    random = draw.generator(t)
    if callable(stage.outcomes):
        outcomes = [stage.outcomes(random) for _ in range(draw.size or 0)]
        probabilities = checked_probabilities(None, len(outcomes), "the outcomes")
    elif is_graph([stage], None):
        outcomes, probabilities = _listed(stage), np.zeros(0)
    else:
        outcomes = _listed(stage)
        probabilities = checked_probabilities(stage.probabilities, len(outcomes), "the outcomes")
        if draw.size and len(outcomes) > 1:
            outcomes = [
                outcomes[k] for k in random.choice(len(outcomes), draw.size, p=probabilities)
            ]
            probabilities = np.full(draw.size, 1 / draw.size)
    own = (one for one in outcomes if not isinstance(one, Overlay))
    if not all(isinstance(one, Mapping) and one.keys() == outcomes[0].keys() for one in own):
        raise InputError("each outcome must be a dict that sets the same parameters")
    return outcomes, probabilities


def _random_parameters(stage: Stage, outcomes: Sequence[Outcome]) -> dict[str, bool]:
    """Whether the stage uses each. It may leave some to other stages, but not all."""
    from distsp.formats.models.idle_parameters import random_parameters

    found = random_parameters(stage.model, [it for it in outcomes if not isinstance(it, Overlay)])
    if found and not any(found.values()):
        raise _idle(next(iter(found)))
    return found


def _idle(name: str) -> InputError:
    return InputError(
        f"the outcomes vary {name}, but that changes nothing in the model; use the parameter "
        "itself in expressions and bounds, and not its value"
    )


def _tabulate(
    stage: Stage, outcomes: Sequence[Outcome], comm: Communicator
) -> tuple[ModelTable, Reading]:
    from distsp.formats.models.pyomo_model import set_parameters

    def read(number: int) -> Reading:
        with blaming(f"outcome {number + 1}"):
            set_parameters(stage.model, outcomes[number])
            return read_model(stage.model)

    collector = ModelCollector()
    with comm.within_time():
        first = read(0)
        for number in (share := comm.share_of(len(outcomes))):
            comm.timers.count_off("outcomes", number - share.start, len(share))
            collector.add(flat := read(number).flat)
            _require_same_products(first.flat, flat)
    return collector.merge(comm)[0], first


def _require_same_products(first: FlatModel, other: FlatModel) -> None:
    for row in first.row_products.keys() | other.row_products.keys():
        pair = first.row_products.get(row), other.row_products.get(row)
        if not (pair[0] and pair[1] and all(map(np.array_equal, pair[0], pair[1]))):
            raise InputError(
                f"the quadratic terms of constraint {first.row_names[row]} are random; define a "
                "variable for what is squared, with a linear constraint"
            )


def _sketch(
    table: ModelTable,
    model: FlatModel,
    links: Mapping[int, int],
    bounded: Sequence[int],
    start: int,
    t: int,
    comm: Communicator,
) -> Sketch:
    stand_ins = np.array(list(links), np.int64)
    models = np.array(comm.share_of(len(table.rows)), np.int64)
    own = np.delete(np.arange(len(table.column_names)), stand_ins)
    path = np.empty(len(table.column_names), np.int64)
    path[own], path[stand_ins] = start + np.arange(len(own)), list(links.values())
    chosen = (own, own, own, *(np.arange(len(numbers)) for numbers in table.first[3:]))
    suffix, (first, second) = f"@{t + 1}" if t else "", (path[index] for index in table.hessian)
    sketch = Sketch(
        [table.column_names[j] + suffix for j in own],
        [name + suffix for name in table.row_names],
        table.integer[own],
        Pattern(table.matrix.rows, path[table.matrix.columns]),
        Pattern(np.maximum(first, second), np.minimum(first, second)),
        {
            name: Field.of_table(table, name, at, models)
            for name, at in zip(Values._fields, chosen, strict=True)
        },
        # The table lists the first model's columns and rows first.
        tuple(
            quadratic_row(row, model.row_names[row], path[i], path[j], values)
            for row, (i, j, values) in model.row_products.items()
        ),
    )
    if len(at := np.array(bounded, np.int64)):
        limits = (Field.of_table(table, name, at, models) for name in ("lower", "upper"))
        sketch = sketch.bounding(path[at], [table.column_names[j] + suffix for j in at], *limits)
    costed = stand_ins[comm.reduce(table.of("cost", stand_ins, models).any(axis=0), "max") > 0]
    if len(costed) or not len(own):
        costs = Field.of_table(table, "cost", costed, models)
        sketch = sketch.paying_for(path[costed], costs, start + len(own), suffix)
    return sketch
