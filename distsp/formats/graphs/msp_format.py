"""MSPFormat, as in Seranilla and Löhndorf's MSPLib: a problem over all stages, and a lattice.

The lattice does not say how likely its first nodes are, so they are taken as equally likely.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from distsp.arrays import Floats
from distsp.errors import InputError, suggestion
from distsp.formats.graphs.documents import entry, number
from distsp.formats.graphs.drafts import Column, Draft, Number, Parts, assembled
from distsp.formats.graphs.layers import Layer, layers_of
from distsp.formats.models.probabilities import checked_probabilities

INFINITIES = {"inf": np.inf, "+inf": np.inf, "-inf": -np.inf}
RandomVariables = Callable[[str], Floats]  # by name, a value for each node of a stage


def read_msp(name: str, problem: dict[str, Any], lattice: dict[str, Any]) -> Parts:
    variables = entry(problem, "variables", list, "the problem")
    stages = 1 + max((_stage_of(it, "a variable") for it in variables), default=-1)
    layers = layers_of(*_arcs(lattice, stages))
    randomness = [_random_variables(layer, lattice) for layer in layers.layers]
    drafts = [Draft(np.arange(len(it.nodes)), np.ones(len(it.nodes))) for it in layers.layers]
    columns: dict[tuple[int, str], Column] = {}
    for variable in variables:
        t, label = _stage_of(variable, "a variable"), entry(variable, "name", str, "a variable")
        where = f"variable {label} of stage {t}"
        cost, lower, upper = (_of(variable, it, where, randomness[t]) for it in ("obj", "lb", "ub"))
        kind = entry(variable, "type", str, where)
        if kind not in ("CONTINUOUS", "INTEGER", "BINARY"):
            raise InputError(f"{where} is of the type {kind}, which is not supported")
        if (t, label) in columns:
            raise InputError(f"{where} is given twice")
        bounds = (
            (np.maximum(lower, 0.0), np.minimum(upper, 1.0)) if kind == "BINARY" else (lower, upper)
        )
        columns[t, label] = t, drafts[t].add_column(label, cost, bounds, kind != "CONTINUOUS")
    for k, constraint in enumerate(entry(problem, "constraints", list, "the problem"), 1):
        _add_constraint(constraint, f"constraint {k}", drafts, columns, randomness)
    return assembled(name, drafts, layers, entry(problem, "maximize", bool, "the problem"))


def _stage_of(owner: Any, where: str) -> int:
    if (t := entry(owner, "stage", int, where)) < 0:
        raise InputError(f"{where} has the stage {t}, and stages count from 0")
    return t


def _arcs(lattice: dict[str, Any], stages: int) -> tuple[dict[str, float], dict[str, Any]]:
    """The arcs from the root and from each node. The lattice may go on longer than the problem."""
    stage_of = {name: _stage_of(node, f"node {name}") for name, node in lattice.items()}
    if not stages or max(stage_of.values(), default=-1) + 1 < stages or 0 not in stage_of.values():
        raise InputError(
            f"the problem has {stages} stages, and the lattice must have nodes in each"
        )
    arcs: dict[str, dict[str, float]] = {name: {} for name in lattice}
    for name in (name for name, t in stage_of.items() if t < stages - 1):
        own = entry(lattice[name], "successors", dict, f"node {name}")
        if set(map(stage_of.get, own)) != {stage_of[name] + 1}:
            raise InputError(
                f"node {name} must lead to nodes of stage {stage_of[name] + 1}, and no others"
            )
        weights = checked_probabilities(list(own.values()), len(own), f"node {name}'s successors")
        arcs[name] = dict(zip(own, weights.tolist(), strict=True))
    firsts = [name for name, t in stage_of.items() if t == 0]
    return dict.fromkeys(firsts, 1 / len(firsts)), arcs


def _random_variables(layer: Layer, lattice: dict[str, Any]) -> RandomVariables:
    states = {it: entry(lattice[str(it)], "state", dict, f"node {it}") for it in layer.nodes}

    @cache
    def values(name: str) -> Floats:
        for node, state in states.items():
            if name not in state:
                raise InputError(f"node {node} has no value for {name}{suggestion(name, state)}")
        return np.array([number(it[name], f"{name} at node {node}") for node, it in states.items()])

    return values


def _add_constraint(
    constraint: Any,
    where: str,
    drafts: list[Draft],
    columns: dict[tuple[int, str], Column],
    randomness: list[RandomVariables],
) -> None:
    """A constraint belongs to the last stage that it names."""
    terms, kind = entry(constraint, "lhs", list, where), entry(constraint, "type", str, where)
    keys = [(_stage_of(term, where), entry(term, "name", str, where)) for term in terms]
    for t, label in (key for key in keys if key not in columns):
        raise InputError(f"{where} uses {label} of stage {t}, which is no variable")
    if kind not in ("EQ", "LEQ", "GEQ"):
        raise InputError(f"{where} is of the type {kind}, which is not supported")
    t = max((stage for stage, _ in keys), default=0)
    draft, side = drafts[t], _of(constraint, "rhs", where, randomness[t])
    label = entry(constraint, "name", str, where, "") or f"row[{len(draft.rows)}]"
    row = draft.add_row(
        label, -np.inf if kind == "LEQ" else side, np.inf if kind == "GEQ" else side
    )
    for key, term in zip(keys, terms, strict=True):
        value = _of(term, "coefficient", where, randomness[t])
        draft.matrix[row, columns[key]] = draft.matrix.get((row, columns[key]), 0.0) + value


def _of(owner: dict[str, Any], key: str, where: str, random: RandomVariables) -> Number:
    if key not in owner:
        raise InputError(f"{where} lacks '{key}'")
    return _value(owner[key], f"'{key}' of {where}", random)


def _value(expression: Any, where: str, random: RandomVariables) -> Number:
    """A list's terms are added or multiplied in turn, from left to right."""
    if isinstance(expression, str):
        return INFINITIES.get(expression.lower()) or random(expression)
    if not isinstance(expression, list):
        return expression if expression in (np.inf, -np.inf) else number(expression, where)
    total: Number = 0.0
    for k, term in enumerate(expression):
        steps = term.items() if isinstance(term, dict) else [("ADD", term)]
        for operation, operand in steps:
            if operation not in ("ADD", "MUL"):
                raise InputError(f"{where} has the operation {operation}, which is not supported")
            value = _value(operand, where, random)
            is_first = not k and len(steps) == 1
            total = value if is_first else total * value if operation == "MUL" else total + value
    return total
