"""A stage's state: the earlier path columns that it or a later stage uses."""

import numpy as np

from distsp.arrays import Ints
from distsp.problem.model import CompiledProblem


def states_of(problem: CompiledProblem) -> list[Ints]:
    """One a stage, and then what the last stage hands on, which is nothing without a cycle."""
    states = [np.zeros(0, np.int64)]
    for t, stage in reversed(list(enumerate(problem.stages))):
        used = np.flatnonzero(np.bincount(np.append(states[-1], stage.distinct_columns)))
        states.append(used[used < problem.column_starts[t]])
    if cycle := problem.cycle:
        states[0] = cycle.sources[np.searchsorted(cycle.targets, states[-1 - cycle.stage])]
    return states[::-1]


def local_columns(problem: CompiledProblem, t: int, state: Ints) -> Ints:
    """The path columns of a node's program: its state, and then its own."""
    return np.append(state, np.arange(*problem.column_starts[t : t + 2]))
