"""Searching the integers in which the best solution differs from another point."""

from abc import abstractmethod
from collections.abc import Hashable

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.heuristics.adaptive.large_neighbourhoods import LargeNeighbourhoodSearch, Visit

APART = 0.01  # from which two values differ


class DifferenceSearch(LargeNeighbourhoodSearch):
    """It keeps to a subtree, and where too many differ, to the top of that."""

    shapes = (None,)

    @abstractmethod
    def other(self) -> Floats: ...

    def neighbourhood(self, x: Floats, shape: Hashable, visit: Visit, size: int) -> Ints:
        form, integer = self.form, self.form.program.integer
        differs = integer & (np.abs(self.other() - x) > APART)
        subtree = form.subtree(visit.t, visit.node)
        columns = np.concatenate([form.columns_of(*it).ravel() for it in subtree.items()])
        if not differs[columns].any():
            return columns[:0]
        return np.append(columns[differs[columns]][:size], columns[~integer[columns]])


class RelaxationSearch(DifferenceSearch):
    """This is RINS, of Danna, Rothberg and Le Pape, with the solution of a dive's first LP."""

    name = "relaxation search"

    @property
    def is_ready(self) -> bool:
        return super().is_ready and self.workspace.relaxed is not None

    def other(self) -> Floats:
        assert self.workspace.relaxed is not None
        return self.workspace.relaxed


class Crossover(DifferenceSearch):
    """After Rothberg, An evolutionary algorithm for polishing mixed integer programming
    solutions."""

    name = "crossover"

    @property
    def is_ready(self) -> bool:
        return super().is_ready and bool(self.workspace.mates)

    def other(self) -> Floats:
        return self.workspace.mates[self.random.integers(len(self.workspace.mates))]
