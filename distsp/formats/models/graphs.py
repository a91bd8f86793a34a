"""The policy graph of stages that name their nodes and transitions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from distsp.arrays import Floats, Ints
from distsp.errors import InputError
from distsp.formats.models.probabilities import checked_probabilities
from distsp.formats.models.user_code import blaming
from distsp.problem.graph import Paths, PolicyGraph, Return, Transitions
from distsp.problem.model import CompiledProblem
from distsp.problem.states import states_of
from distsp.problem.tree import Lattice
from distsp.tolerances import PROBABILITY_ROUNDING


@dataclass(frozen=True)
class Cycle:
    """After the last stage comes this one again, counted from 1, and so on for ever.

    Each time round, all that follows is multiplied by `discount`. `transitions` lead from the last
    stage's nodes to this one's, and are by default its own.
    """

    stage: int
    discount: float
    transitions: ArrayLike | None = None


class Chances(NamedTuple):
    """What a stage says of its outcomes, as the user gave it."""

    outcomes: int
    probabilities: Any
    nodes: Any
    transitions: Any

    @classmethod
    def of(cls, stage: Any, outcomes: int) -> "Chances":
        return cls(outcomes, stage.probabilities, stage.nodes, stage.transitions)


def is_graph(stages: Sequence[Any], cycle: Cycle | None) -> bool:
    return cycle is not None or any(
        s.nodes is not None or s.transitions is not None for s in stages
    )


def node_count(transitions: Any) -> int:
    """How many nodes a stage's transitions lead to."""
    return 1 if transitions is None else int(_matrix(transitions).shape[1])


def _graph_of(stages: Sequence[Chances]) -> tuple[PolicyGraph, list[Transitions]]:
    """The graph without any cycle, and each stage's outcomes given its own nodes."""
    nodes, transitions, within, before = [], [], [], 1
    for t, stage in enumerate(stages):
        with blaming(f"stage {t + 1}"):
            count = node_count(stage.transitions)
            if not t and count > 1:
                raise InputError("the first stage must be certain, so it has one node")
            nodes.append(own := _nodes(stage, count))
            within.append(_within_nodes(own, count, stage.probabilities))
            transitions.append(_into(stage.transitions, before, within[-1]))
        before = count
    return PolicyGraph(nodes, transitions), within


def with_unlikely(stage: Any, count: int, nodes: Sequence[int]) -> dict[str, Any]:
    """A stage's fields once it has further outcomes at these nodes, which have no probability."""
    if getattr(stage, "parents", None) is not None:
        raise InputError("a spelled-out tree takes no new outcomes")
    own = _nodes(Chances.of(stage, count), node_count(stage.transitions))
    given = 1 / np.bincount(own)[own] if stage.probabilities is None else stage.probabilities
    fields: dict[str, Any] = {"probabilities": np.append(given, np.zeros(len(nodes)))}
    return fields if stage.transitions is None else fields | {"nodes": np.append(own, nodes)}


def as_graph(
    problem: CompiledProblem,
    stages: Sequence[Chances],
    cycle: Cycle | None,
    sources: Callable[[int, Ints], Ints],
) -> CompiledProblem:
    """Given the stage at which a cycle starts and some path columns of the one before, `sources`
    gives those of the last stage that stand for them."""
    count, (graph, within) = len(stages), _graph_of(stages)
    if cycle is None:
        return with_graph(problem, graph)
    if not isinstance(cycle, Cycle):
        raise InputError("cycle must be a distsp.Cycle")
    if cycle.stage not in range(2, count + 1):
        raise InputError(
            f"the cycle must go back to a stage from 2 to {count}, not {cycle.stage!r}; the first "
            "stage is decided once, so put one before the cycle if all are to repeat"
        )
    if not (isinstance(cycle.discount, Real) and 0 < cycle.discount < 1):
        raise InputError(f"the cycle's discount must lie between 0 and 1, not {cycle.discount!r}")
    t = int(cycle.stage) - 1
    with blaming("the cycle"):
        given = stages[t].transitions if cycle.transitions is None else cycle.transitions
        back = _into(given, within[-1].shape[0], within[t])
        targets = states_of(problem)[t]
        if len(targets) and targets[0] < problem.column_starts[t - 1]:
            name = problem.column_name(targets[0])
            raise InputError(f"it may use only the stage just before it, and not {name}")
        way = Return(t, float(cycle.discount), back, targets, sources(t, targets))
    return with_graph(problem, replace(graph, cycle=way))


def with_graph(problem: CompiledProblem, graph: PolicyGraph) -> CompiledProblem:
    """The problem's data must be by outcome. A graph of single nodes is just independent stages."""
    last = graph.nodes[-1]  # as an independent outcome, a node that no arc reaches would still bind
    is_reached = np.isin(last, last[graph.transitions[-1].indices]).all()
    if graph.cycle or not is_reached or any(into.shape[0] > 1 for into in graph.transitions):
        if graph.cycle is None:  # no future tells the last stage's nodes apart
            graph = replace(graph, nodes=[*graph.nodes[:-1], 0 * graph.nodes[-1]])
        return replace(problem, tree=Paths(graph), graph=graph, stagewise_independent=False)
    factors = ([into.toarray()[0]] for into in graph.transitions[1:])
    return replace(problem, tree=Lattice([[], *factors]), stagewise_independent=True)


def _matrix(given: Any) -> Any:
    try:
        matrix = sp.csr_array(given if sp.issparse(given) else np.array(given, float, ndmin=2))
    except (TypeError, ValueError):
        raise InputError("transitions must be a matrix of numbers") from None
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError("transitions must be a matrix, with a row for each earlier node")
    return matrix.astype(float)


def _nodes(stage: Chances, count: int) -> Ints:
    if stage.nodes is None and count in (1, stage.outcomes):
        return np.arange(stage.outcomes) % count
    if stage.nodes is None:
        raise InputError(
            f"it has {count} nodes and {stage.outcomes} outcomes, so nodes must give each outcome's"
        )
    nodes = np.asarray(stage.nodes)
    if nodes.shape != (stage.outcomes,) or not np.array_equal(np.unique(nodes), np.arange(count)):
        raise InputError(
            f"nodes must give one for each of the {stage.outcomes} outcomes, and name each of the "
            f"{count} columns of transitions, counted from 0"
        )
    return nodes.astype(np.int64)


def _within_nodes(nodes: Ints, count: int, given: Any) -> Transitions:
    shares: Floats = 1 / np.bincount(nodes)[nodes]
    if given is not None and np.size(given) != len(nodes):
        raise InputError(f"the outcomes need {len(nodes):,} probabilities, not {np.size(given):,}")
    for node in range(count) if given is not None else ():
        own, label = np.asarray(given)[nodes == node], f"node {node}'s outcomes"
        shares[nodes == node] = checked_probabilities(own, len(own), label)
    return sp.csr_array((shares, (nodes, np.arange(len(nodes)))), (count, len(nodes)))


def _into(given: Any, before: int, within: Transitions) -> Transitions:
    """Without transitions, a stage has one node, whatever came before."""
    matrix = _matrix(np.ones((before, 1)) if given is None else given)
    if matrix.shape != (before, within.shape[0]):
        raise InputError(
            f"transitions have the shape {matrix.shape}, and must have {(before, within.shape[0])}"
        )
    totals = matrix.sum(axis=1)
    is_odd = ~(np.abs(totals - 1) <= PROBABILITY_ROUNDING) | ((matrix < 0).sum(axis=1) > 0)
    for row in np.flatnonzero(is_odd).tolist():
        own = matrix[[row]].toarray()[0]
        checked_probabilities(own, len(own), f"the transitions from node {row}")
    into = sp.csr_array(sp.diags_array(1 / totals) @ matrix @ within)
    into.eliminate_zeros()
    into.sort_indices()
    return into
