"""From any graph of nodes to stages. A stage holds the nodes that so many steps can reach.

Probability that a node's arcs leave over is a discount, as far as all of a stage's nodes share it.
The rest leads to `ENDED`, a node with no costs and no constraints.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distsp.errors import InputError
from distsp.problem.graph import Transitions
from distsp.tolerances import PROBABILITY_ROUNDING

ENDED = None
MOST_STAGES = 10_000

Node = str | None
Successors = Mapping[str, float]


class Layer(NamedTuple):
    nodes: list[Node]
    arcs: Transitions  # from the nodes of the layer before, or from the root
    discount: float  # on the way in


class Layers(NamedTuple):
    layers: list[Layer]
    back: tuple[int, Layer] | None  # the layer that follows the last, and the way to it


def layers_of(root: Successors, successors: Mapping[str, Successors]) -> Layers:
    layers, seen = list[Layer](), dict[tuple[Node, ...], int]()
    arcs = {node: _checked(node, own, successors) for node, own in successors.items()}
    rows, order = [_checked("the root", root, successors)], {it: k for k, it in enumerate(arcs)}
    if not rows[0]:
        raise InputError("the root leads to no node")
    while any(rows):
        totals = np.array([sum(row.values()) for row in rows])
        discount = 1.0 if totals.max() > 1 - PROBABILITY_ROUNDING else float(totals.max())
        rest = np.where(totals < discount * (1 - PROBABILITY_ROUNDING), discount - totals, 0.0)
        nodes: list[Node] = [*sorted(set().union(*rows), key=order.__getitem__)]
        places = {node: k for k, node in enumerate(nodes)}
        columns = [places[node] for row in rows for node in row]
        starts = np.cumsum([0, *map(len, rows)])
        weights = [weight for row in rows for weight in row.values()]
        matrix = sp.csr_array((weights, columns, starts), (len(rows), len(nodes)))
        if rest.any():
            nodes, matrix = [*nodes, ENDED], sp.hstack([matrix, sp.csr_array(rest[:, None])])
        layer = Layer(nodes, sp.csr_array(sp.diags_array(1 / (totals + rest)) @ matrix), discount)
        # The first stage starts from given states, so no cycle returns to it.
        if layers and (earlier := seen.setdefault(tuple(nodes), len(layers))) < len(layers):
            return Layers(layers, (earlier, layer))
        if len(layers) == MOST_STAGES:
            raise InputError(f"the graph has more than {MOST_STAGES:,} stages, which is the limit")
        layers.append(layer)
        rows = [{} if node is None else arcs[node] for node in nodes]
    return Layers(layers, None)


def _checked(node: str, own: Successors, known: Mapping[str, Successors]) -> Successors:
    """The arcs that have a probability."""
    if not own.keys() <= known.keys():
        raise InputError(f"node {node} leads to {min(own.keys() - known.keys())}, which is no node")
    values = own.values()
    if not set(map(type, values)) <= {int, float} or not min(values, default=0) >= 0:
        raise InputError(f"the probabilities from node {node} must be numbers, and not negative")
    if not sum(values) <= 1 + PROBABILITY_ROUNDING:
        raise InputError(f"the probabilities from node {node} sum to {sum(values):.7g}")
    return own if all(values) else {other: weight for other, weight in own.items() if weight}
