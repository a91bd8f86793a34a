"""SCIP's nodes as boxes, and boxes as its nodes.

A *box* is a bound, and rows of a column with its lower and upper limit.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from distsp.arrays import Floats

Box = tuple[float, Floats]


def limits_of(
    model: Any, integers: Mapping[int, Any], roots: Mapping[int, Floats], nodes: Iterable[Any]
) -> Iterator[Floats]:
    """Each node's rows. `roots` has those of the nodes that were made from boxes, by number. A
    branching on a column that presolve has made is left out, which only widens a box."""
    places = {model.getTransformedVar(column).ptr(): j for j, column in integers.items()}
    known = {number: limits.tolist() for number, limits in roots.items()}
    for node in nodes:
        path, above = [], node
        while above is not None and above.getNumber() not in known:
            path.append(above)
            above = above.getParent()
        rows = known[above.getNumber()] if above is not None else []
        for step in reversed(path):
            changes = zip(*(step.getParentBranchings() or ((), (), ())), strict=True)
            rows = known[step.getNumber()] = rows + [
                [places[it.ptr()], *((-math.inf, limit) if is_upper else (limit, math.inf))]
                for it, limit, is_upper in changes
                if it.ptr() in places
            ]
        yield np.array(rows).reshape(-1, 3)


def add_child(model: Any, columns: list[Any], bound: float, limits: Floats) -> int | None:
    """Give the current node a child for a box, whose bound is in SCIP's terms. Returns its number,
    or None if the box lies outside the node."""
    ends: dict[int, tuple[Any, float, float]] = {}
    for j, least, most in limits.tolist():
        column = model.getTransformedVar(columns[int(j)])
        _, lower, upper = ends.get(j, (column, column.getLbLocal(), column.getUbLocal()))
        ends[j] = column, max(lower, least), min(upper, most)
    if any(lower > upper for _, lower, upper in ends.values()):
        return None
    child = model.createChild(-bound, max(bound, model.getLocalEstimate()))
    for column, lower, upper in ends.values():
        if lower > column.getLbLocal():
            model.chgVarLbNode(child, column, lower)
        if upper < column.getUbLocal():
            model.chgVarUbNode(child, column, upper)
    model.updateNodeLowerbound(child, bound)
    return int(child.getNumber())
