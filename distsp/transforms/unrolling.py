"""A finite policy graph as a tree: that of all its paths, or a sample of them."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints, ranges
from distsp.errors import InputError
from distsp.problem.graph import Transitions
from distsp.problem.model import CompiledProblem, require_scenario_count
from distsp.problem.tree import ExplicitTree, Lattice


def unrolled(problem: CompiledProblem) -> CompiledProblem:
    """The problem keeps its graph, for the methods that share cuts between tree nodes."""
    graph = problem.graph
    assert graph and not graph.cycle
    outcomes, parents, chances = [np.zeros(1, np.int64)], [np.zeros(1, np.int64)], np.ones(1)
    for nodes, into in zip(graph.nodes, graph.transitions[1:], strict=False):
        rows = nodes[outcomes[-1]]
        own, arcs = ranges(into.indptr[rows], into.indptr[rows + 1])
        parents.append(own)
        outcomes.append(into.indices[arcs].astype(np.int64))
        chances = chances[own] * into.data[arcs]

    def node_data(t: int, nodes: Ints) -> Mapping[str, Floats]:
        beyond = nodes - len(outcomes[t])
        return problem.node_data(t, np.where(beyond < 0, outcomes[t][beyond.clip(max=-1)], beyond))

    tree = ExplicitTree(parents, chances)
    return replace(problem, tree=tree, node_data=node_data, graph=replace(graph, unrolled=outcomes))


def sampled_paths(
    problem: CompiledProblem, size: int, generator: "Callable[[int], np.random.Generator]"
) -> CompiledProblem:
    """A tree in which each node has that many children, wherever its stage is random."""
    graph = problem.graph
    assert graph
    if graph.cycle:
        raise InputError(f"{problem.name} has an infinite horizon, so no tree is a sample of it")
    is_random = (np.diff(into.indptr).max() > 1 for into in graph.transitions[1:])
    tree = Lattice.uniform([size if it else 1 for it in is_random])
    require_scenario_count(f"this sample of {problem.name}", tree.scenarios, "draw fewer")
    outcomes = [np.zeros(1, np.int64)]
    for t in range(1, tree.stages):
        nodes = graph.nodes[t - 1][outcomes[-1]].repeat(tree.branching[t])
        outcomes.append(next_outcomes(graph.transitions[t], nodes, generator(t).random(len(nodes))))

    def node_data(t: int, nodes: Ints) -> Mapping[str, Floats]:
        return problem.node_data(t, outcomes[t][nodes])

    return replace(problem, tree=tree, node_data=node_data, graph=None, sampled=True)


def next_outcomes(transitions: Transitions, nodes: Ints, uniforms: Floats) -> Ints:
    """An outcome to follow each node, given a number from 0 to below 1 for each."""
    arcs = np.searchsorted(transitions.data.cumsum(), nodes + uniforms, side="right")
    first, end = transitions.indptr[nodes], transitions.indptr[nodes + 1]
    outcomes: Ints = transitions.indices[np.minimum(np.maximum(arcs, first), end - 1)]
    return outcomes.astype(np.int64)
