"""Going through all of a stage's data: a little at a time, and each rank through its own share."""

from collections.abc import Iterator
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from distsp.arrays import SMALL_CHUNK_ENTRIES, Floats, Ints
from distsp.problem.model import CompiledProblem


class Ranks(Protocol):
    """What a scan needs of a communicator. All its ranks scan together."""

    def share_of(self, count: int) -> range: ...

    def reduce(self, values: ArrayLike, operation: Literal["sum", "max", "min"]) -> Floats: ...


class _Alone:
    def share_of(self, count: int) -> range:
        return range(count)

    def reduce(self, values: ArrayLike, operation: str) -> Floats:
        return np.array(values, float)


ALONE: Ranks = _Alone()


def chunks(problem: CompiledProblem, t: int, ranks: Ranks = ALONE) -> Iterator[Ints]:
    """This rank's part of the nodes that show all of the stage's data."""
    share = ranks.share_of(problem.distinct_nodes(t))
    step = max(1, SMALL_CHUNK_ENTRIES // (1 + sum(map(len, problem.stages[t].varying.values()))))
    return (np.arange(start, min(start + step, share.stop)) for start in share[::step])


def extremes(problem: CompiledProblem, t: int, name: str, ranks: Ranks = ALONE) -> Floats:
    """The least value of each varying position of a field, and then the largest."""
    ends = np.full((2, len(problem.stages[t].varying[name])), -np.inf)
    for nodes in chunks(problem, t, ranks):
        data = problem.node_data(t, nodes)[name]
        ends = np.maximum(ends, [-data.min(axis=0), data.max(axis=0)])
    return ranks.reduce(ends, "max") * [[-1.0], [1.0]]


def loosest_bounds(problem: CompiledProblem, ranks: Ranks = ALONE) -> list[Floats]:
    """Each path column's least lower bound over all nodes, and then its largest upper one."""
    sides = []
    for end, name in enumerate(("lower", "upper")):
        bounds = [getattr(stage.template, name).copy() for stage in problem.stages]
        for t, stage in enumerate(problem.stages):
            if name in stage.varying:
                bounds[t][stage.varying[name]] = extremes(problem, t, name, ranks)[end]
        sides.append(np.concatenate(bounds))
    return sides


def distinct_hessians(problem: CompiledProblem, t: int, ranks: Ranks = ALONE) -> Iterator[Floats]:
    """Their values. One may come again in another chunk."""
    if "hessian" not in problem.stages[t].varying:
        yield problem.stages[t].template.hessian
        return
    for nodes in chunks(problem, t, ranks):
        yield from np.unique(problem.values(t, nodes).hessian, axis=0)
