"""A problem from its stages' drafts, in which each number is one, or one for each outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from distsp.arrays import Bools, Floats, Ints, distinct, offsets
from distsp.errors import InputError
from distsp.formats.graphs.layers import ENDED, Layers
from distsp.formats.models.fields import Field, Sketch
from distsp.formats.models.flat import INFINITE
from distsp.formats.models.graphs import with_graph
from distsp.parallel.communicator import Communicator
from distsp.problem.graph import PolicyGraph, Return, Transitions
from distsp.problem.model import HELPER, CompiledProblem
from distsp.problem.stage import NO_ENTRIES, OBJECTIVE_FIELDS, Pattern, StageTemplate, Values
from distsp.problem.tree import Lattice
from distsp.programs.batch import VECTORS
from distsp.timing import Timers

# What an outcome has in place of its data once its path has ended.
WHEN_ENDED = dict.fromkeys((*OBJECTIVE_FIELDS, "lower", "upper"), 0.0)
WHEN_ENDED |= {"row_lower": -np.inf, "row_upper": np.inf}

Number = float | Floats
Column = tuple[int, int]  # a layer, and a place among its columns


@dataclass
class Draft:
    """One layer's stage. Its outcomes are in the order of their nodes."""

    nodes: Ints  # of each outcome, as a place in the layer
    probabilities: Floats  # given the node
    columns: list[str] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)
    vectors: dict[str, list[Number]] = field(default_factory=lambda: {it: [] for it in VECTORS})
    matrix: dict[tuple[int, Column], Number] = field(default_factory=dict)
    hessian: dict[tuple[int, int], Number] = field(default_factory=dict)  # its lower triangle
    constant: Number = 0.0

    def add_column(
        self, name: str, cost: Number, bounds: tuple[Number, Number], is_integer: bool
    ) -> int:
        self.columns.append(name)
        self.integer.append(is_integer)
        for key, value in zip(VECTORS[:3], (cost, *bounds), strict=True):
            self.vectors[key].append(value)
        return len(self.columns) - 1

    def add_row(self, name: str, lower: Number, upper: Number) -> int:
        self.rows.append(name)
        self.vectors["row_lower"].append(lower)
        self.vectors["row_upper"].append(upper)
        return len(self.rows) - 1


@dataclass(frozen=True)
class Parts:
    """A graph's problem as plain arrays, which one rank can send to the others."""

    name: str
    stages: list[StageTemplate]
    tables: list[dict[str, Any]]
    graph: PolicyGraph
    maximize: bool

    def problem(self) -> CompiledProblem:
        def node_data(t: int, nodes: Ints) -> dict[str, Floats]:
            return {name: values[nodes % len(values)] for name, values in self.tables[t].items()}

        plain = CompiledProblem(self.name, self.stages, Lattice([]), node_data)
        problem = with_graph(plain, self.graph)
        return problem.as_maximization() if self.maximize else problem


def assembled(
    name: str,
    drafts: list[Draft],
    layers: Layers,
    maximize: bool,
    returning: Mapping[int, int] | None = None,
) -> Parts:
    """For a cycle, `returning` gives the last draft's column that stands for each of the draft
    before the cycle. A random first stage gets a root before it, with nothing to decide."""
    scales = np.cumprod([layer.discount for layer in layers.layers])
    into = [_by_outcome(it.arcs, draft) for it, draft in zip(layers.layers, drafts, strict=True)]
    starts = offsets([len(draft.columns) for draft in drafts])
    alone, stages, tables = Communicator(Timers()), [], []
    for t, (draft, layer) in enumerate(zip(drafts, layers.layers, strict=True)):
        is_live = np.array([node is not ENDED for node in layer.nodes])[draft.nodes]
        stage, table = _sketch(draft, t, starts, scales[t], is_live).finished(
            f"stage{t + 1}", alone
        )
        stages.append(stage)
        tables.append(table)
    nodes = [draft.nodes for draft in drafts]
    for t in reversed(range(1 if layers.back else len(drafts))):
        _merge_alike(t, nodes, into, tables[t])
    shift, cycle = int(len(nodes[0]) > 1), None
    if layers.back:
        t, way = layers.back
        if not (discount := float(way.discount * scales[-1] / scales[t])) < 1:
            raise InputError("the graph has a cycle with no discount, so its cost has no limit")
        pairs = np.array(sorted((returning or {}).items()), np.int64).reshape(-1, 2)
        ends = shift + starts[t - 1] + pairs[:, 0], shift + starts[-2] + pairs[:, 1]
        cycle = Return(t + shift, discount, _by_outcome(way.arcs, drafts[t]), *ends)
    if shift:
        stages, tables = [_root(), *map(_after_root, stages)], [{}, *tables]
        nodes, into = [np.zeros(1, np.int64), *nodes], [sp.csr_array(np.ones((1, 1))), *into]
    return Parts(name, stages, tables, PolicyGraph(nodes, into, cycle), maximize)


def _by_outcome(arcs: Transitions, draft: Draft) -> Transitions:
    at = draft.nodes, np.arange(len(draft.nodes))
    into = sp.csr_array(arcs @ sp.csr_array((draft.probabilities, at)))
    into.eliminate_zeros()
    into.sort_indices()
    return into


def _merge_alike(t: int, nodes: list[Ints], into: list[Transitions], table: dict[str, Any]) -> None:
    """Nodes with the same future become one, and then so do their outcomes with the same data."""
    if t + 1 < len(into):
        onward = into[t + 1]
        rows = (
            np.append(onward.indices[a:b], onward.data[a:b]) for a, b in pairwise(onward.indptr)
        )
        firsts, places = distinct(rows)
        nodes[t], into[t + 1] = places[nodes[t]], onward[firsts]
    else:
        nodes[t] = 0 * nodes[t]
    firsts, places = distinct(np.column_stack([nodes[t], *table.values()]))
    into[t] = sp.csr_array(
        into[t] @ sp.csr_array((np.ones(len(places)), (np.arange(len(places)), places)))
    )
    into[t].sort_indices()
    nodes[t] = nodes[t][firsts]
    table |= {name: values[firsts] for name, values in table.items()}


def _sketch(draft: Draft, t: int, starts: Ints, scale: float, is_live: Bools) -> Sketch:
    if not draft.columns:
        raise InputError(f"stage {t + 1} has no variables")
    numbers = draft.vectors | {"constant": [draft.constant]}
    numbers |= {"matrix": list(draft.matrix.values()), "hessian": list(draft.hessian.values())}
    fields = {}
    for name, values in numbers.items():
        if name in WHEN_ENDED and not is_live.all():
            values = [np.where(is_live, it, WHEN_ENDED[name]) for it in values]
        varying = np.array([k for k, it in enumerate(values) if np.ndim(it)], np.int64)
        template = np.array([0.0 if np.ndim(it) else it for it in values], float)
        table = (
            np.array([values[k] for k in varying], float).T if len(varying) else np.zeros((1, 0))
        )
        for block in (template, table):
            if is_limit := name.endswith(("lower", "upper")):
                block[np.abs(block) >= INFINITE] *= np.inf
            if np.isnan(block).any() or not (is_limit or np.isfinite(block).all()):
                raise InputError(f"stage {t + 1} has a value in its {name} that is not a number")
            block *= scale if name in OBJECTIVE_FIELDS else 1.0
        fields[name] = Field(template, varying, table)
    entries = np.array([(i, starts[s] + j) for i, (s, j) in draft.matrix], np.int64).reshape(-1, 2)
    products = starts[t] + np.array(list(draft.hessian), np.int64).reshape(-1, 2)
    suffix = f"@{t + 1}" if t else ""
    names = ([name + suffix for name in own] for own in (draft.columns, draft.rows))
    patterns = Pattern(*entries.T.copy()), Pattern(*products.T.copy())
    return Sketch(*names, np.array(draft.integer), *patterns, fields)  # type: ignore[call-arg, arg-type]


def _root() -> StageTemplate:
    zero, none = np.zeros(1), np.zeros(0)
    template = Values(zero, zero, zero, none, none, none, none, zero)
    return StageTemplate("root", [f"{HELPER}root"], [], np.zeros(1, bool), template, NO_ENTRIES)


def _after_root(stage: StageTemplate) -> StageTemplate:
    matrix = Pattern(stage.matrix.rows, stage.matrix.columns + 1)
    return replace(stage, matrix=matrix, hessian=Pattern(*(index + 1 for index in stage.hessian)))
