"""What scenarios declare of their nodes and stage variables, checked against each other."""

from collections.abc import Hashable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints, offsets
from distsp.errors import InputError
from distsp.formats.models.table import ModelTable
from distsp.parallel.communicator import Communicator
from distsp.parallel.unions import ordered_union
from distsp.problem.tree import ExplicitTree


class Built(NamedTuple):
    """What is kept of a scenario, beside its numbers."""

    structure: int
    declared: tuple[tuple[int, ...], ...]  # its own columns, by stage
    nodes: tuple[Hashable, ...]
    probability: float | None


def scenario_tree(
    own: Sequence[tuple[Hashable, ...]],
    probabilities: Floats,
    labels: Sequence[str],
    comm: Communicator,
) -> tuple[ExplicitTree, Ints]:
    """The declared tree, from the labels of the nodes of each rank's `own` scenarios. Also gives
    the scenarios in an order that makes siblings adjacent."""
    places = {path: place for place, path in enumerate(dict.fromkeys(own))}
    every = comm.gather((list(places), np.array([places[path] for path in own], np.int64)))
    paths, starts = list(chain(*(it for it, _ in every))), offsets([len(it) for it, _ in every])
    path_of = np.concatenate([at + start for (_, at), start in zip(every, starts, strict=False)])
    if (is_odd := np.array(list(map(len, paths)))[path_of] != len(paths[0])).any():
        odd = labels[int(is_odd.argmax())]
        raise InputError(f"scenarios {labels[0]} and {odd} differ in their number of stages")
    numbers: dict[tuple[Hashable, ...], int] = {}
    depths = range(len(paths[0]) + 1)
    nodes = np.array(
        [[numbers.setdefault(path[:t], len(numbers)) for t in depths] for path in paths]
    )[path_of]
    order = np.lexsort(nodes.T[::-1])
    is_new = np.column_stack([np.diff(nodes[order], axis=0, prepend=-1) != 0, order >= 0])
    within = np.cumsum(is_new, axis=0) - 1
    parents = [within[is_new[:, t + 1], t] for t in depths]
    return ExplicitTree([np.zeros(1, np.int64), *parents], probabilities[order]), order


def declared_stages(
    comm: Communicator, table: ModelTable, last: int, own: Sequence[tuple[Built, Ints, str]]
) -> tuple[Ints, Ints]:
    """Each column's stage, and an order for the columns that follows the first scenario's lists."""
    names = table.column_names
    seen = np.zeros((last + 1, len(names)))
    ranking = np.arange(len(names))
    by_node: dict[tuple[tuple[Hashable, ...], bytes], str] = {}
    distinct = {(b.structure, b.declared): at for b, at, _ in own}
    for (_, declared), at in distinct.items():
        for t, columns in enumerate(declared):
            seen[t, at[list(columns)]] = 1
        seen[last, np.delete(at, list(chain(*declared)))] = 1
    for built, at, label in own:
        for t, columns in enumerate(built.declared):
            by_node.setdefault((built.nodes[:t], np.sort(at[list(columns)]).tobytes()), label)
    if comm.is_first:
        listed = own[0][1][list(chain(*own[0][0].declared))]
        ranking[listed] = np.arange(-len(listed), 0)
    seen = comm.reduce(seen, "max")
    if (is_mixed := seen.sum(axis=0) > 1).any():
        first, second = np.flatnonzero(seen[:, is_mixed.argmax()])[:2] + 1
        raise InputError(
            f"variable {names[is_mixed.argmax()]} is in stage {first} and in stage {second}"
        )
    lists: dict[Any, tuple[bytes, str]] = {}
    # Nodes need comparing only if some stage has been declared in several ways.
    ways = ordered_union(comm, ((len(node), packed) for node, packed in by_node))
    parts = comm.gather(by_node) if len(ways) > last else []
    for (node, packed), label in chain(*(part.items() for part in parts)):
        other, other_label = lists.setdefault(node, (packed, label))
        if other != packed:
            odd = np.setxor1d(np.frombuffer(packed, np.int64), np.frombuffer(other, np.int64))
            raise InputError(
                f"scenarios {other_label} and {label} share a node of stage {len(node) + 1}, but "
                f"only one has {names[odd[0]]}; variables are matched by name"
            )
    if not (is_used := seen[:last].any(axis=1)).all():
        raise InputError(f"stage {is_used.argmin() + 1} has no variables")
    return seen.argmax(axis=0), comm.broadcast(ranking)
