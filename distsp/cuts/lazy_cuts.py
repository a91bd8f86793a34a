"""The master's pool of cuts as the rows of a search, which gets each only once it is violated."""

import numpy as np

from distsp.arrays import Floats
from distsp.cuts.cut_pool import FEASIBILITY, ONLY
from distsp.cuts.master_problem import MasterProblem, Point
from distsp.programs.batch import Programs

NEARLY_BINDING = 1e-3  # of the cost: the slack within which cuts are in a search from its start
NEAR = 0.2  # the same for a feasibility cut, as a step in one variable
FEASIBILITY_ROWS = 10  # at a time
VIOLATED = 1e-7  # of a feasibility cut's terms
NEGLIGIBLE = 1e-9  # SCIP drops a smaller entry, which could make a cut too deep


class LazyCuts:
    def __init__(self, master: MasterProblem) -> None:
        self._master, self._pool, self._layout = master, master.cuts, master.layout
        self.none = np.zeros((0, 1 + len(self._layout.outgoing) + self._layout.groups))
        self._given: set[int] = set()  # slots, which no cut leaves during a search

    def merge(self, rows: Floats) -> None:
        rows = np.unique(np.vstack([self._pool.rows(), rows]), axis=0)
        self._pool.clear()
        self._pool.put_rows(rows)

    def first_program(self, lowest: Point) -> Programs:
        """The master as a MILP, with the cuts that nearly bind at the optimum of its LP."""
        pool, layout, own = self._pool, self._layout, self._master.solver.programs
        groups = pool.groups[0]
        heights = np.append(pool.heights(ONLY, lowest.state[None])[0], 0.0)
        slack = heights[groups] - pool.values(lowest.state[None])[0]
        room = NEARLY_BINDING * abs(lowest.value) / layout.groups
        steepest = np.abs(pool.slopes[0]).max(axis=1, initial=0.0)
        slots = np.flatnonzero(slack <= np.where(groups == FEASIBILITY, NEAR * steepest, room))
        slots = slots[pool.intercepts[0, slots] > -np.inf]
        self._given = set(slots.tolist())
        return layout.with_integers(layout.with_cuts(own, pool.take(slots), ONLY))

    def violated(self, x: Floats, tolerance: float, is_for_good: bool = True) -> Floats:
        """Each group's most violated cut if together they add more than the tolerance to the cost,
        and the deepest feasibility cuts. None has been given for good before."""
        pool, layout = self._pool, self._layout
        state, excess = x[layout.outgoing], layout.cut_excess(pool, x)
        slots = np.flatnonzero(excess > tolerance / layout.groups / 2 * (pool.groups[0] >= 0))
        if not len(slots):
            return self.none
        slots = np.array([k for k in slots.tolist() if k not in self._given], np.int64)
        slots = slots[np.argsort(-excess[slots])]
        groups = pool.groups[0, slots]
        best = slots[groups >= 0][np.unique(groups[groups >= 0], return_index=True)[1]]
        best = best if excess[best].sum() > tolerance else best[:0]
        others, slopes = slots[groups < 0], pool.slopes[0, slots[groups < 0]]
        is_cut = excess[others] > VIOLATED * (np.abs(slopes) @ np.abs(state) + 1)
        depths = excess[others] / (np.linalg.norm(slopes, axis=1) + 1e-12)
        deepest = others[is_cut][np.argsort(-depths[is_cut])[:FEASIBILITY_ROWS]]
        slots = np.append(best, deepest)
        self._given.update(slots.tolist() if is_for_good else ())
        return layout.cut_rows(pool, slots)

    def completed(self, point: Point, value: float) -> Floats:
        """The decision with estimates that meet all cuts, and make it cost at least that much."""
        heights = self._pool.heights(ONLY, point.state[None])[0]
        heights[0] += max(value - point.value, 0.0)
        return np.append(point.x, heights / self._layout.unit)
