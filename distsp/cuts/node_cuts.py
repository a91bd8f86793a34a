"""The cuts of all nodes of one stage."""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.cut_pool import FEASIBILITY, CutPool
from distsp.parallel.communicator import Communicator

FEW_CUTS = 16  # which are put one by one


class NodeCuts(CutPool):
    """A pool with one θ, whose slopes lie in memory by slot, so that all heights come quickly.
    Each rank notes the use of cuts in its own solves, so they drop idle ones only together."""

    def __init__(self, nodes: int, width: int, has_future: bool) -> None:
        super().__init__(nodes, width, int(has_future))

    def put(self, owners: Ints, groups: Ints, cuts: Floats) -> None:
        if len(owners) > FEW_CUTS:
            super().put(owners, groups, cuts)
            return
        for owner, group, cut in zip(owners.tolist(), groups.tolist(), cuts, strict=True):
            if not (is_empty := self.intercepts[owner] == -np.inf).any():
                self._grow(1)
                is_empty = self.intercepts[owner] == -np.inf
            at = owner, is_empty.argmax()
            self.intercepts[at], self.slopes[at] = cut[0], cut[1:]
            self.groups[at], self.used_at[at] = group, self.clock
        self.version += len(owners)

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
