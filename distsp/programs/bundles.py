"""Cutting the tree into bundles.

A node with more scenarios than a bundle may hold is shared. Its other children are grouped into
runs of siblings, and each run with its subtrees is a bundle. So a bundle shares exactly one path
with other bundles, and the bundles do not depend on the number of ranks.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from distsp.arrays import Formula, Ints, Numbers, offsets
from distsp.problem.tree import Lattice, Tree
from distsp.programs.assemble import Subtrees


@dataclass(frozen=True)
class Bundling:
    """The division of a tree into bundles, in scenario order."""

    depths: Numbers  # the number of shared nodes on each bundle's path
    first_siblings: Numbers  # nodes of stage `depth`
    siblings: Numbers
    scenario_starts: Numbers  # and then the number of scenarios
    deepest: int
    largest: int  # in scenarios

    @property
    def count(self) -> int:
        return len(self.depths)

    def by_shape(self, tree: Tree, chosen: range) -> list[tuple[Ints, Subtrees]]:
        """The chosen bundles in groups of one shape, with their positions in `chosen`."""
        groups = defaultdict(list)
        span = slice(chosen.start, chosen.stop)
        firsts = self.first_siblings[span]
        described = self.depths[span].tolist(), self.siblings[span].tolist(), firsts.tolist()
        for position, (depth, siblings, first) in enumerate(zip(*described, strict=True)):
            groups[depth, siblings, _branching(tree, depth, first, siblings)].append(position)
        return [
            (np.array(at), Subtrees.under(tree, depth, firsts[at], siblings))
            for (depth, siblings, _), at in groups.items()
        ]


def cut_into_bundles(tree: Tree, size: int) -> Bundling:
    """Bundles of at most `size` scenarios."""
    if isinstance(tree, Lattice):
        return _of_lattice(tree, size)
    found: list[Ints] = []  # of depths, first siblings and siblings
    families = [(0, 1)]  # ranges of siblings whose parent is shared
    for stage in range(tree.stages):
        shared: list[int] = []
        for first, end in families:
            sizes = np.diff(tree.first_scenarios(stage, np.arange(first, end + 1)))
            shared += (first + np.flatnonzero(sizes > size)).tolist()
            starts, lengths = _runs(sizes, size)
            found.append(np.array([0 * starts + stage, first + starts, lengths]))
        if not shared:
            break
        firsts, ends = (tree.first_children(stage, np.array(shared) + k).tolist() for k in (0, 1))
        families = list(zip(firsts, ends, strict=True))
    depths, first_siblings, siblings = np.hstack(found)
    starts = np.empty(len(depths), np.int64)
    for depth in np.unique(depths).tolist():
        starts[depths == depth] = tree.first_scenarios(depth, first_siblings[depths == depth])
    order = np.argsort(starts)
    scenario_starts = np.append(starts[order], tree.scenarios)
    limits = int(depths.max()), int(np.diff(scenario_starts).max())
    return Bundling(depths[order], first_siblings[order], siblings[order], scenario_starts, *limits)


def _of_lattice(tree: Lattice, size: int) -> Bundling:
    """All families of siblings are cut alike, so nothing is listed."""
    depth = next(t for t, nodes in enumerate(tree.counts) if tree.scenarios // nodes <= size)
    width, under = tree.branching[depth], tree.scenarios // tree.counts[depth]
    runs = -(-width // (size // under))
    count, first = tree.counts[depth] // width * runs, partial(_first_of_run, width, runs)
    return Bundling(
        Formula(count, partial(np.full_like, fill_value=depth)),
        Formula(count, partial(first, 1)),
        Formula(count, lambda at: first(1, at + 1) - first(1, at)),
        Formula(count + 1, partial(first, under)),
        depth,
        -(-width // runs) * under,
    )


def _first_of_run(width: int, runs: int, unit: int, bundles: Ints) -> Ints:
    return bundles * width // runs * unit


def _runs(sizes: Ints, limit: int) -> Ints:
    """The starts and the lengths of runs whose sizes add up to at most `limit`, leaving out larger
    items."""
    if (sizes == sizes[0]).all() and sizes[0] <= limit:
        runs = -(-len(sizes) // (limit // int(sizes[0])))
        cuts = _first_of_run(len(sizes), runs, 1, np.arange(runs + 1))
        return np.array([cuts[:-1], np.diff(cuts)])
    ends, result, start = offsets(sizes), [], 0
    while start < len(sizes):
        end = int(np.searchsorted(ends, ends[start] + limit, side="right")) - 1
        if end > start:
            result.append((start, end - start))
        start = max(end, start + 1)
    return np.array(result, np.int64).reshape(-1, 2).T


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
