"""Dual solutions of a recourse LP whose costs and matrix are fixed. Each one bounds the recourse
cost of every observation at every state."""

import numpy as np

from distsp.arrays import Floats
from distsp.problem.derived import Remainder
from distsp.problem.programs import Programs
from distsp.solvers.interface import Solutions

MOST_DUALS = 3000
CHUNK_ENTRIES = 2**22


class DualPool:
    def __init__(self, rows: int, size: int = MOST_DUALS) -> None:
        # The rows' duals, then the columns' part of the bound.
        self.vertices = np.zeros((0, rows + 1))
        self.uses, self._size = np.zeros(0), size

    @staticmethod
    def vertices_of(programs: Programs, found: Solutions) -> Floats:
        duals = found.duals
        limits = np.where(
            duals > 0, programs.row_lower, np.where(duals < 0, programs.row_upper, 0.0)
        )
        rest = found.bound - (duals * limits).sum(axis=1) - programs.constant[:, 0]
        return np.column_stack([duals, rest])[np.isfinite(rest)]

    def add(self, vertices: Floats) -> None:
        """Beyond its size, the pool drops those that were of least use lately."""
        every = np.vstack([self.vertices, vertices])
        uses = np.append(
            self.uses * 0.9, np.full(len(vertices), self.uses.mean() if len(self.uses) else 1)
        )
        signature = every @ np.sqrt(np.arange(2, 2 + every.shape[1]))
        scale = np.abs(signature).max(initial=0.0) or 1.0
        kept = np.sort(np.unique(np.round(signature / scale, 11), return_index=True)[1])
        kept = np.sort(kept[np.argsort(-uses[kept], kind="stable")[: self._size]])
        self.vertices, self.uses = every[kept], uses[kept]

    def cut_sum(self, observations: Remainder, count: int, state: Floats) -> tuple[Floats, Floats]:
        """Of each observation's best bound at the state, then its slopes. Also gives the uses."""
        total, uses = np.zeros(1 + len(state)), np.zeros(len(self.vertices))
        duals, step = self.vertices[:, :-1], max(1, CHUNK_ENTRIES // max(self.vertices.shape))
        prices = np.hstack([duals.clip(0), duals.clip(None, 0)])
        for start in range(0, count, step):
            members = np.arange(start, min(start + step, count))
            some = observations.take(members)
            programs = some.at(np.tile(state, (len(members), 1)))
            limits = np.hstack([programs.row_lower, programs.row_upper])
            limits[np.isinf(limits)] = 0.0
            varies = (limits != limits[0]).any(axis=0)
            values = limits[:, varies] @ prices[:, varies].T
            values += prices @ np.where(varies, 0.0, limits[0]) + self.vertices[:, -1]
            best = values.argmax(axis=1)
            total[0] += (values[np.arange(len(best)), best] + programs.constant[:, 0]).sum()
            total[1:] -= some.coupling.transposed_times(duals[best]).sum(axis=0)
            uses += np.bincount(best, minlength=len(uses))
        return total, uses
