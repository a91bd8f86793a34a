"""A digest of all of a problem's data, in pieces that ranks can share out."""

import hashlib
from collections.abc import Iterator

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.problem.graph import PolicyGraph
from distsp.problem.model import CompiledProblem

DIGESTED_ENTRIES = 2**20  # that are built at once, which bounds the memory in use


def fingerprint_share(problem: CompiledProblem, rank: int, ranks: int) -> Floats:
    """Whole numbers whose sums over the ranks do not depend on how many ranks there are."""
    tree, total = problem.tree, np.zeros(4)
    if rank == 0:
        total += _digest(np.array([problem.sign]), text=" ".join(map(hex, map(int, tree.counts))))
        for t, stage in enumerate(problem.stages):
            varying = (stage.varying[name] for name in sorted(stage.varying))
            arrays = *stage.template, *stage.matrix, *stage.hessian, stage.integer, *varying
            arrays += stage.separable
            arrays += tuple(np.asarray(part) for row in stage.quadratic_rows for part in row)
            total += _digest(
                *arrays, text=repr((t, sorted(stage.varying), list(stage.column_names)))
            )
        if problem.nested_risk:
            total += _digest(text=repr(problem.nested_risk.measures))
        if problem.graph:
            total += _digest(*_arrays_of(problem.graph))
    for t, nodes in _chunks(problem, rank, ranks):
        if problem.graph:  # whether or not it has been unrolled
            at = problem.graph.addresses(t).start + nodes
            data = problem.node_data(t, at) if problem.stages[t].varying else {}
            total += _digest(nodes, *(data[name] for name in sorted(data)), text=str(t))
            continue
        data = problem.node_data(t, nodes) if problem.stages[t].varying else {}
        parents = tree.parents(t, nodes) if t else nodes
        values = (data[name] for name in sorted(data))
        total += _digest(
            nodes, parents, problem.distinct_probabilities(t, nodes), *values, text=str(t)
        )
    return total


def fingerprint_text(sums: Floats) -> str:
    return "".join(f"{int(value) % 2**32:08x}" for value in sums)


def _chunks(problem: CompiledProblem, rank: int, ranks: int) -> Iterator[tuple[int, Ints]]:
    """The chunks that start among the rank's own nodes. Small stages go to the ranks in turn."""
    for t, stage in enumerate(problem.stages):
        count = len(problem.graph.nodes[t]) if problem.graph else problem.distinct_nodes(t)
        step = max(1, DIGESTED_ENTRIES // (4 + sum(map(len, stage.varying.values()))))
        for start in range(0, count, step):
            if rank == (start * ranks // count if count > step else t % ranks):
                yield t, np.arange(start, min(start + step, count))


def _arrays_of(graph: PolicyGraph) -> list[np.ndarray]:
    arrays, matrices = list(graph.nodes), list(graph.transitions)
    if cycle := graph.cycle:
        arrays += [np.array([cycle.stage, cycle.discount]), cycle.targets, cycle.sources]
        matrices.append(cycle.transitions)
    return arrays + [part for it in matrices for part in (it.indptr, it.indices, it.data)]


def _digest(*arrays: np.ndarray, text: str = "") -> Floats:
    digest = hashlib.blake2b(text.encode(), digest_size=16)
    for array in arrays:
        digest.update(repr(array.shape).encode())
        digest.update((np.asarray(array, float) + 0.0).astype("<f8").tobytes())
    return np.frombuffer(digest.digest(), "<u4").astype(float)
