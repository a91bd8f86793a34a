"""StochOptFormat, by Dowson and Garcia: version 1, and the draft before it that SDDP.jl wrote.

A stage has the columns of all its nodes, matched by name, and their rows, matched by position.
Random variables are replaced by their values, and one that is an outgoing state is also a fixed
column. A row ties each incoming state to its source.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from distsp.arrays import Floats, offsets
from distsp.errors import InputError
from distsp.formats.graphs.documents import entry, number
from distsp.formats.graphs.drafts import Draft, Number, Parts, assembled
from distsp.formats.graphs.layers import Layer, layers_of
from distsp.formats.graphs.math_opt_format import Model, Term, read_model
from distsp.formats.models.probabilities import checked_probabilities
from distsp.problem.model import HELPER


class Subproblem(NamedTuple):
    model: Model
    states: dict[str, tuple[str, str]]  # each one's incoming and outgoing variable
    random: list[str]


class Node(NamedTuple):
    name: str
    subproblem: Subproblem
    probabilities: Floats
    values: dict[str, Floats]  # of each random variable


def read_sof(name: str, document: dict[str, Any]) -> Parts:
    major = entry(entry(document, "version", dict, "the file"), "major", int, "the version")
    if major > 1:
        raise InputError(f"it is in version {major} of StochOptFormat, which is not supported")
    document = _upgraded(document) if "edges" in document else document
    root, given = (entry(document, it, dict, "the file") for it in ("root", "nodes"))
    initial = entry(root, "state_variables", dict, "the root")
    initial = {state: number(value, f"the root's {state}") for state, value in initial.items()}
    listed = entry(document, "subproblems", dict, "the file")
    subproblems = {key: _subproblem(it, f"subproblem {key}", initial) for key, it in listed.items()}
    nodes = {key: _node(key, it, subproblems) for key, it in given.items()}
    arcs = {key: entry(it, "successors", dict, f"node {key}", {}) for key, it in given.items()}
    layers = layers_of(entry(root, "successors", dict, "the root"), arcs)
    senses = {node.subproblem.model.sense for node in nodes.values()}
    if {"min", "max"} <= senses:
        raise InputError("some of the subproblems minimise and others maximise")
    builders: list[_Builder] = []
    for t, layer in enumerate(layers.layers):
        builders.append(_Builder(t, layer, nodes))
        builders[t].add_states(initial, builders[t - 1].outgoing if t else None)
    returning = None
    if layers.back:
        before, last = builders[layers.back[0] - 1].outgoing, builders[-1].outgoing
        returning = {before[state]: last[state] for state in initial}
    return assembled(name, [it.draft for it in builders], layers, "max" in senses, returning)


def _upgraded(old: dict[str, Any]) -> dict[str, Any]:
    """The draft had a list of edges, and a subproblem in each node."""
    root, nodes = (entry(old, it, dict, "the file") for it in ("root", "nodes"))
    first = entry(root, "name", str, "the root")
    arcs: dict[str, dict[str, float]] = {name: {} for name in (first, *nodes)}
    for edge in entry(old, "edges", list, "the file"):
        start, end = (entry(edge, it, str, "an edge") for it in ("from", "to"))
        if start not in arcs:
            raise InputError(f"an edge starts at {start}, which is no node")
        arcs[start][end] = arcs[start].get(end, 0.0) + entry(edge, "probability", float, "an edge")
    states = entry(root, "state_variables", dict, "the root").items()
    initial = {name: entry(it, "initial_value", float, f"state {name}") for name, it in states}
    realizations = {
        it: entry(own, "realizations", list, f"node {it}", []) for it, own in nodes.items()
    }
    return {
        "root": {"state_variables": initial, "successors": arcs[first]},
        "nodes": {
            name: {"subproblem": name, "realizations": own, "successors": arcs[name]}
            for name, own in realizations.items()
        },
        "subproblems": nodes,
    }


def _subproblem(given: Any, where: str, initial: Mapping[str, float]) -> Subproblem:
    model = read_model(entry(given, "subproblem", dict, where), where)
    listed = entry(given, "state_variables", dict, where)
    if odd := listed.keys() ^ initial.keys():
        raise InputError(
            f"{where} and the root must have the same states, and differ in {min(odd)}"
        )
    states = {
        name: (entry(it, "in", str, f"state {name}"), entry(it, "out", str, f"state {name}"))
        for name, it in listed.items()
    }
    random = list(map(str, entry(given, "random_variables", list, where, [])))
    ends = [name for pair in states.values() for name in pair]
    for name in (name for name in (*random, *ends) if name not in model.bounds):
        raise InputError(f"{where} names {name}, which is none of its variables")
    if len(set(ends)) < len(ends):
        raise InputError(f"{where} uses {max(ends, key=ends.count)} for two states")
    for name in (incoming for incoming, _ in states.values() if incoming in random):
        raise InputError(f"{where} makes {name} random, though it is an incoming state")
    return Subproblem(model, states, random)


def _node(name: str, given: Any, subproblems: Mapping[str, Subproblem]) -> Node:
    where = f"node {name}"
    if (key := entry(given, "subproblem", str, where)) not in subproblems:
        raise InputError(f"{where} has the subproblem {key}, which the file lacks")
    outcomes = entry(given, "realizations", list, where, []) or [{"probability": 1, "support": {}}]
    where = f"a realization of {where}"
    weights = [entry(it, "probability", float, where) for it in outcomes]
    supports = [entry(it, "support", dict, where) for it in outcomes]
    for variable in sorted(set().union(*supports) - set(subproblems[key].random)):
        raise InputError(f"{where} sets {variable}, which is not a random variable")
    values = {
        variable: np.array([entry(support, variable, float, where) for support in supports])
        for variable in subproblems[key].random
    }
    probabilities = checked_probabilities(weights, len(weights), f"node {name}'s realizations")
    return Node(name, subproblems[key], probabilities, values)


class _Builder:
    """One layer's draft. Where a node lacks a column it is zero, and where it lacks a row, free."""

    def __init__(self, t: int, layer: Layer, nodes: Mapping[str, Node]) -> None:
        own = [None if name is None else nodes[name] for name in layer.nodes]
        weights = [node.probabilities if node else np.ones(1) for node in own]
        starts = offsets(list(map(len, weights)))
        self.draft = Draft(np.repeat(np.arange(len(own)), np.diff(starts)), np.concatenate(weights))
        self._t, self._columns = t, dict[object, int]()
        for node, first, end in zip(own, starts, starts[1:], strict=False):
            if node:
                self._span = slice(first, end)
                self._add(node)
        if not self.draft.columns:
            self.draft.add_column(f"{HELPER}nothing", 0.0, (0.0, 0.0), False)
        self.outgoing = {key[1]: j for key, j in self._states("out")}

    def add_states(self, initial: Mapping[str, float], before: Mapping[str, int] | None) -> None:
        draft, t = self.draft, self._t
        for (_, state), j in self._states("in"):
            side = initial[state] if before is None else 0.0
            row = draft.add_row(f"{HELPER}{state}", side, side)
            draft.matrix[row, (t, j)] = 1.0
            if before is not None:
                draft.matrix[row, (t - 1, before[state])] = -1.0

    def _states(self, end: str) -> Iterator[tuple[tuple[str, str], int]]:
        return ((k, j) for k, j in self._columns.items() if isinstance(k, tuple) and k[0] == end)

    def _add(self, node: Node) -> None:
        draft, (model, states, _), vectors = self.draft, node.subproblem, self.draft.vectors
        keys: dict[str, object] = {name: name for name in model.bounds if name not in node.values}
        for state, (incoming, outgoing) in states.items():
            keys |= {incoming: ("in", state), outgoing: ("out", state)}
        for name, key in keys.items():
            if key not in self._columns:
                self._columns[key] = draft.add_column(name, 0.0, (0.0, 0.0), name in model.integers)
            if draft.integer[j := self._columns[key]] != (name in model.integers):
                raise InputError(
                    f"{name} is integer in only some nodes of a stage, which is not supported"
                )
            for side, bound in zip(("lower", "upper"), model.bounds[name], strict=True):
                vectors[side][j] = self._with(vectors[side][j], node.values.get(name, bound))
        columns = {
            name: self._columns[key] for name, key in keys.items() if name not in node.values
        }
        for i, row in enumerate(model.rows):
            if i == len(draft.rows):
                draft.add_row(row.name, -np.inf, np.inf)
            sums = _sums(row.terms, node, columns)
            for side, limit in (("row_lower", row.lower), ("row_upper", row.upper)):
                vectors[side][i] = self._with(vectors[side][i], limit - sums.get((), 0.0))
            for at, value in sums.items():
                if len(at) == 2:
                    raise InputError(
                        f"{row.name} of node {node.name} is quadratic, which is not supported"
                    )
                for key in ((i, (self._t, j)) for j in at):
                    draft.matrix[key] = self._with(draft.matrix.get(key, 0.0), value)
        for at, value in _sums(model.objective, node, columns).items():
            if len(at) == 2:
                i, j = at
                draft.hessian[i, j] = self._with(
                    draft.hessian.get((i, j), 0.0), value * (1 + (i == j))
                )
            elif at:
                vectors["cost"][at[0]] = self._with(vectors["cost"][at[0]], value)
            else:
                draft.constant = self._with(draft.constant, value)

    def _with(self, old: Number, value: Number) -> Number:
        """The number, with this value at the outcomes of the node that is being added."""
        count = len(self.draft.nodes)
        if self._span == slice(0, count):
            return value
        every = old if isinstance(old, np.ndarray) else np.full(count, old)
        every[self._span] = value
        return every


def _sums(
    terms: list[Term], node: Node, columns: Mapping[str, int]
) -> dict[tuple[int, ...], Number]:
    """The coefficient of each product of columns, the later first, given the random variables."""
    sums: dict[tuple[int, ...], Number] = {}
    for coefficient, names in terms:
        value: Number = coefficient
        for name in names:
            value = value * node.values.get(name, 1.0)
        at = tuple(sorted((columns[name] for name in names if name in columns), reverse=True))
        sums[at] = sums.get(at, 0.0) + value
    return sums
