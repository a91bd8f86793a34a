"""Cutting the tree into bundles.

A node with more scenarios than a bundle may hold is shared. Its other children are grouped into
runs of siblings, and each run with its subtrees is a bundle. So a bundle shares exactly one path
with other bundles, and the bundles do not depend on the number of ranks.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from distsp.arrays import Ints, offsets
from distsp.problem.assemble import Subtrees
from distsp.problem.tree import Lattice, Tree


@dataclass(frozen=True)
class Bundling:
    """The division of a tree into bundles, in scenario order."""

    depths: Ints  # the number of shared nodes on each bundle's path
    first_siblings: Ints  # nodes of stage `depth`
    siblings: Ints
    scenario_starts: Ints  # and then the number of scenarios

    @property
    def count(self) -> int:
        return len(self.depths)

    def by_shape(self, tree: Tree, chosen: range) -> list[tuple[Ints, Subtrees]]:
        """The chosen bundles in groups of one shape, with their positions in `chosen`."""
        groups = defaultdict(list)
        span = slice(chosen.start, chosen.stop)
        described = (a[span].tolist() for a in (self.depths, self.siblings, self.first_siblings))
        for position, (depth, siblings, first) in enumerate(zip(*described, strict=True)):
            groups[depth, siblings, _branching(tree, depth, first, siblings)].append(position)
        return [
            (np.array(at), Subtrees.under(tree, depth, self.first_siblings[span][at], siblings))
            for (depth, siblings, _), at in groups.items()
        ]


def cut_into_bundles(tree: Tree, size: int) -> Bundling:
    """Bundles of at most `size` scenarios."""
    found: list[tuple[int, int, int]] = []
    families = [(0, 1)]  # ranges of siblings whose parent is shared
    for stage in range(tree.stages):
        shared: list[int] = []
        for first, end in families:
            sizes = np.diff(tree.first_scenarios(stage, np.arange(first, end + 1)))
            shared += (first + np.flatnonzero(sizes > size)).tolist()
            found += [(stage, first + start, length) for start, length in _runs(sizes, size)]
        if not shared:
            break
        firsts, ends = (tree.first_children(stage, np.array(shared) + k).tolist() for k in (0, 1))
        families = list(zip(firsts, ends, strict=True))
    depths, first_siblings, siblings = np.array(found).T
    starts = np.empty(len(found), np.int64)
    for depth in np.unique(depths).tolist():
        starts[depths == depth] = tree.first_scenarios(depth, first_siblings[depths == depth])
    order = np.argsort(starts)
    scenario_starts = np.append(starts[order], tree.scenarios)
    return Bundling(depths[order], first_siblings[order], siblings[order], scenario_starts)


def _runs(sizes: Ints, limit: int) -> list[tuple[int, int]]:
    """(start, length) of runs whose sizes add up to at most `limit`, leaving out larger items."""
    if (sizes == sizes[0]).all():
        if sizes[0] > limit:
            return []
        runs = -(-len(sizes) // (limit // int(sizes[0])))
        cuts = np.arange(runs + 1) * len(sizes) // runs
        return list(zip(cuts[:-1].tolist(), np.diff(cuts).tolist(), strict=True))
    ends, result, start = offsets(sizes), [], 0
    while start < len(sizes):
        end = int(np.searchsorted(ends, ends[start] + limit, side="right")) - 1
        if end > start:
            result.append((start, end - start))
        start = max(end, start + 1)
    return result


def _branching(tree: Tree, depth: int, first: int, siblings: int) -> tuple[bytes, ...]:
    """What tells apart the shapes of bundles with equal depth and equally many siblings."""
    if isinstance(tree, Lattice):
        return ()
    result = []
    nodes = np.arange(first, first + siblings + 1)
    for stage in range(depth, tree.stages - 1):
        children = tree.first_children(stage, nodes)
        result.append(np.diff(children).tobytes())
        nodes = np.arange(children[0], children[-1] + 1)
    return tuple(result)
