"""Whether a run file's cuts suit a problem."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats
from distsp.cuts.links import Link
from distsp.problem.model import CompiledProblem
from distsp.sparse import SparseStack


def fits(
    arrays: Mapping[str, Floats], problem: CompiledProblem, links: list[Link], with_curvature: bool
) -> bool:
    """Whether the cuts are over these states, and for as many nodes."""
    cut, graph = links[1:] if problem.cycle else links[1:-1], problem.graph
    return f"cuts_{len(cut) + 1}" not in arrays and all(
        np.array_equal(arrays.get(f"state_{t}", [-1]), link.state)
        and arrays.get(f"nodes_{t}", 1) == (graph.node_count(t - 1) if graph else 1)
        and (not with_curvature or np.allclose(arrays[f"curvature_{t}"], link.diagonal, 1e-12, 0))
        for t, link in enumerate(cut, 1)
    )


def with_saved_curvature(arrays: Mapping[str, Floats], links: list[Link]) -> list[Link]:
    def restored(t: int, link: Link) -> Link:
        change = arrays[f"curvature_{t}"] - link.diagonal
        at, own = np.flatnonzero(change), link.curvature
        total = SparseStack.from_entries(own.shape, own.entries, (at, at, change[None, at]))
        return replace(link, curvature=total)

    return [links[0], *(restored(t, link) for t, link in enumerate(links[1:-1], 1)), links[-1]]
