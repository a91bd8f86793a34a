"""The cuts of all nodes of one stage."""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.cut_pool import FEASIBILITY, CutPool
from distsp.parallel.communicator import Communicator

FEW_NODES = 8  # whose cuts are put node by node


class NodeCuts(CutPool):
    """A pool with one θ, whose slopes lie in memory by slot, so that all heights come quickly.
    Each rank notes the use of cuts in its own solves, so they drop idle ones only together."""

    def __init__(self, nodes: int, width: int, has_future: bool) -> None:
        super().__init__(nodes, width, int(has_future))

    def put(self, owners: Ints, groups: Ints, cuts: Floats) -> None:
        if len(nodes := set(owners.tolist())) > FEW_NODES:
            super().put(owners, groups, cuts)
            return
        for owner in nodes:
            own = owners == owner
            lacking = int(own.sum()) - len(empty := self._empty_slots(owner))
            if lacking > 0:
                self._grow(lacking)
                empty = self._empty_slots(owner)
            new = cuts[own]
            at = owner, empty[: len(new)]
            self.intercepts[at], self.slopes[at] = new[:, 0], new[:, 1:]
            self.groups[at], self.used_at[at] = groups[own], self.clock
        self.version += len(owners)

    def _empty_slots(self, owner: int) -> Ints:
        return np.flatnonzero(self.intercepts[owner] == -np.inf)

    def drop_idle(self, patience: float, comm: Communicator) -> None:
        """A node that no path has reached for long keeps the cuts that it used last."""
        comm.reduce_in_place(self.used_at, "max")
        is_open = (self.intercepts > -np.inf) & (self.groups != FEASIBILITY)
        latest = np.where(is_open, self.used_at, 0.0).max(axis=1, keepdims=True, initial=0.0)
        is_idle = is_open & (self.used_at < latest - patience)
        self.intercepts[is_idle], self.slopes[is_idle] = -np.inf, 0.0
        self.version += 1

    def _grow(self, needed: int) -> None:
        super()._grow(needed)
        self.slopes = np.ascontiguousarray(self.slopes.transpose(0, 2, 1)).transpose(0, 2, 1)
