"""Drawing a smaller tree from a problem's own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp.arrays import Ints
from distsp.problem.model import CompiledProblem, require_scenario_count
from distsp.problem.tree import Lattice, Tree
from distsp.transforms.unrolling import sampled_paths


class Draw(NamedTuple):
    size: int | None = None  # outcomes for each random stage; None for the whole distribution
    seed: int = 0
    stream: int = 0  # the streams of one seed are independent, and replications count from 1

    def generator(self, stage: int) -> "np.random.Generator":
        return np.random.default_rng([self.seed, stage + 1, self.stream])


def sampled(problem: CompiledProblem, draw: Draw) -> CompiledProblem:
    """Independent stages are drawn once each, and other nodes from their own children."""
    tree = problem.tree
    if draw.size is None:
        return problem
    if not problem.has_tree:
        return sampled_paths(problem, draw.size, draw.generator)
    branches = (after > before for before, after in zip(tree.counts, tree.counts[1:], strict=False))
    smaller = Lattice.uniform([draw.size if is_random else 1 for is_random in branches])
    is_lattice = problem.stagewise_independent
    if not is_lattice:
        require_scenario_count(f"this sample of {problem.name}", smaller.scenarios, "draw fewer")
    origins = [np.zeros(1, np.int64)]
    for t in range(1, tree.stages):
        parents = np.repeat(origins[0 if is_lattice else t - 1], smaller.branching[t])
        first, end = (tree.first_children(t - 1, parents + k) for k in (0, 1))
        origins.append(draw_children(tree, t, first, end, draw.generator(t)))
    bounds = problem.scenario_bounds
    return replace(
        problem,
        scenario_bounds=bounds and (lambda t, scenarios: bounds(t, origins[-1][scenarios])),
        tree=smaller,
        graph=None,
        node_data=lambda t, nodes: problem.node_data(t, origins[t][nodes % len(origins[t])]),
        scenario_names=None,
        stagewise_independent=is_lattice or tree.stages == 2,
        sampled=True,
    )


def draw_children(
    tree: Tree, stage: int, first: Ints, end: Ints, random: "np.random.Generator"
) -> Ints:
    """One node from each range of siblings, by their probabilities."""
    edges = np.append(0.0, np.cumsum(tree.probabilities(stage, np.arange(end.max()))))
    drawn = np.searchsorted(edges, random.uniform(edges[first], edges[end]), side="right") - 1
    return np.clip(drawn, first, end - 1)
