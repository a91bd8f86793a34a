"""Reductions over the bundles that share a tree node.

A rank's bundles are consecutive, so at each stage only its first and last shared node can reach
other ranks. A reduction is therefore at most two collectives a stage, whatever the tree's size,
and each involves only the ranks that share the node.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.parallel.communicator import Communicator, Group, Operation
from distsp.problem.tree import Tree
from distsp.programs.bundles import Bundling

UFUNCS: dict[Operation, np.ufunc] = {"sum": np.add, "max": np.maximum, "min": np.minimum}


@dataclass(frozen=True)
class SharedStage:
    """The shared nodes of one stage that this rank's bundles pass through."""

    nodes: Ints
    bundles: Ints  # positions among this rank's bundles
    node_of: Ints  # for each of `bundles`, a position in `nodes`
    firsts: Ints  # for each node, where its bundles start in `bundles`
    groups: dict[int, Group]  # by position in `nodes`, for those that reach other ranks


def sharing_ranks(tree: Tree, t: int, nodes: Ints, rank_ends: Ints) -> dict[int, Group]:
    """The ranks that share the first and the last of this rank's nodes, where there are several."""
    places = sorted({0, len(nodes) - 1}) if len(nodes) else []
    spans = (tree.first_scenarios(t, nodes[place] + np.arange(2)) - (0, 1) for place in places)
    groups = (np.searchsorted(rank_ends, span, side="right").tolist() for span in spans)
    return {at: (low, high) for at, (low, high) in zip(places, groups, strict=True) if low < high}


class SharedNodes:
    def __init__(self, tree: Tree, bundling: Bundling, starts: Ints, comm: Communicator) -> None:
        self._comm = comm
        self._first_bundle = int(starts[comm.rank])
        own = slice(self._first_bundle, starts[comm.rank + 1])
        first_scenarios = bundling.scenario_starts[own]
        rank_ends = bundling.scenario_starts[starts[1:]]
        self.stages: list[SharedStage] = []
        for stage in range(bundling.deepest):
            members = np.flatnonzero(bundling.depths[own] > stage)
            through = tree.ancestors(tree.stages - 1, first_scenarios[members], stage)
            nodes, firsts, node_of = np.unique(through, return_index=True, return_inverse=True)
            groups = sharing_ranks(tree, stage, nodes, rank_ends)
            self.stages.append(SharedStage(nodes, members, node_of, firsts, groups))
        self.groups = {group for stage in self.stages for group in stage.groups.values()}
        comm.form_groups(self.groups)

    def reduce(
        self, values: Mapping[int, Floats], operation: Operation = "sum"
    ) -> dict[int, Floats]:
        """Combine, for each stage, a row for each of its bundles into one for each of its nodes."""
        results: dict[int, Floats] = {}
        outgoing = defaultdict(list)
        for t, rows in values.items():
            stage = self.stages[t]
            results[t] = UFUNCS[operation].reduceat(rows, stage.firsts, axis=0)
            for position, group in stage.groups.items():
                outgoing[group].append(results[t][position])
        buffers = {group: np.concatenate(rows) for group, rows in outgoing.items()}
        self._comm.reduce_in_groups(buffers, operation)
        for group, buffer in buffers.items():
            start = 0
            for row in outgoing[group]:
                row[:] = buffer[start : start + len(row)]
                start += len(row)
        return results

    def combine(self, t: int, rows: Floats, operation: Operation) -> None:
        """Combine each node's row, in place, among the ranks that share the node."""
        groups = self.stages[t].groups.items()
        self._comm.reduce_in_groups({group: rows[place] for place, group in groups}, operation)

    def pick(self, t: int, scores: Floats, rows: Floats) -> tuple[Floats, Floats]:
        """For each node, the best score and, bit for bit, the row of the first bundle with it."""
        stage = self.stages[t]
        best = self.reduce({t: scores[:, None]}, "max")[t][:, 0]
        numbers = np.where(
            scores == best[stage.node_of], stage.bundles + self._first_bundle, np.inf
        )
        winners = self.reduce({t: numbers[:, None]}, "min")[t][:, 0]
        is_winner = numbers == winners[stage.node_of]
        return best, self.reduce({t: np.where(is_winner[:, None], rows, 0.0)})[t]
