"""The cuts of the root's children, each kept apart from the others.

Their best combination at a new state is a better cut than any sum that the master problem has seen,
and costs no solve. This follows Wolf, Fábián, Koberstein and Suhl, Applying oracles of on-demand
accuracy in two-stage stochastic programming. Leaves also share their duals where they can.
"""

import math

import numpy as np

from distsp.arrays import Floats, Ints, sums_by
from distsp.cuts.answers import Answers
from distsp.cuts.cut_pool import CutPool, tangents
from distsp.cuts.dual_pool import DualPool
from distsp.cuts.dual_sharing import KEPT_ENTRIES, RowLimits
from distsp.cuts.stage_solver import StageSolver
from distsp.cuts.tree_step import Children
from distsp.parallel.communicator import Communicator
from distsp.sparse import weighted_sums

# These keep a rank's cuts within 32 MB. Where children are too many, neighbours share a bin.
CUTS_A_BIN, ENTRIES_A_SWEEP = 32, 2**17
DUALS_A_COLUMN, MOST_DUALS = 6, 1000  # so that looking them up costs far less than solving
SAMPLED = 16  # times the dual pool's capacity: the most leaves whose duals one sweep examines


class ChildCuts:
    def __init__(
        self, children: Children, solver: StageSolver, group_count: int, comm: Communicator
    ) -> None:
        self._group_count, self._weights, self._comm = group_count, children.weights, comm
        groups, width, rows = children.groups, solver.layout.fixed, solver.shared_rows
        size = 1 + len(groups) * width // ENTRIES_A_SWEEP
        is_first = (np.arange(len(groups)) % size == 0) | (np.diff(groups, prepend=-1) > 0)
        self._bins, self._groups = np.cumsum(is_first) - 1, groups[is_first]
        self._bin_starts = np.flatnonzero(is_first)
        self._pool, self.is_empty = CutPool(len(self._groups), width, 1, CUTS_A_BIN), True
        self._rows = rows
        self._limits = RowLimits(solver.programs, rows) if len(rows) and len(groups) else None
        capacity = min(DUALS_A_COLUMN * solver.layout.stage.columns, MOST_DUALS)
        self._leaves_a_rank = solver.layout.problem.tree.scenarios / comm.size
        # A look at a table that is kept costs a sixth as much.
        capacity = min(
            capacity, max(KEPT_ENTRIES // math.ceil(self._leaves_a_rank), MOST_DUALS // 2)
        )
        self._duals = DualPool(len(rows) + 1 + width, capacity)
        self._random = np.random.default_rng(0)

    def add(self, state: Floats, answers: Answers) -> Floats:
        """Keep the children's cuts at a state. Returns the best of all cuts there, like `at`.
        Collective."""
        places = np.arange(len(self._groups))
        sums = answers.sums(self._weights, self._bins, len(places))
        self._pool.put(places, 0 * places, tangents(state, sums[:, 0], sums[:, 1:]))
        if len(self._rows) and answers.duals.shape[1]:
            self._duals.add(self._with_others(self._vertices(state, answers)))
        self.is_empty = False
        return self.at(state)

    def _vertices(self, state: Floats, answers: Answers) -> Floats:
        if not self._limits:
            return self.vertices[:0]
        at = self._random.permutation(
            np.flatnonzero(np.isfinite(answers.bound + answers.duals[:, 0]))
        )
        at = at[: SAMPLED * self._duals.capacity]
        cuts = tangents(state, answers.bound[at], answers.slopes[at])
        return self._limits.vertices(answers.duals[at], cuts, at)

    def _with_others(self, own: Floats) -> Floats:
        """Ranks that have too few leaves to fill their pools get as many again from the others."""
        if self._leaves_a_rank >= self._duals.capacity:
            return own
        told = own[: len(self._comm.share_of(self._duals.capacity))]
        return np.vstack([own, *self._comm.stacked([told])])

    @property
    def vertices(self) -> Floats:
        return self._duals.vertices

    def share(self, rows: Ints, vertices: Floats) -> None:
        """Take the vertices of other scenarios, whose limits differ in the same rows."""
        if self._limits and np.array_equal(rows, self._rows):
            self._duals.add(vertices)

    def at(self, state: Floats) -> Floats:
        """Each group's best value at the state, and then its slopes. Collective."""
        pool, best = self._pool, np.zeros((0, 1 + len(state)))
        pool.tick()
        if pool.intercepts.size:
            values = pool.intercepts + np.tensordot(pool.slopes, state, 1)
            at = np.arange(len(values)), values.argmax(axis=1)
            best, pool.used_at[at] = np.column_stack([values[at], pool.slopes[at]]), pool.clock
        if self._limits and len(vertices := self._duals.vertices):
            chosen, heights = self._limits.best(vertices, state, keeps_table=True)
            self._duals.uses += np.bincount(chosen, minlength=len(vertices))
            cuts = vertices[:, -best.shape[1] :]
            shared = weighted_sums(self._bins, chosen, self._weights, cuts, len(best))
            shared[:, 0] = np.add.reduceat(self._weights * heights, self._bin_starts)
            best = np.where(shared[:, :1] > best[:, :1], shared, best)
        return self._comm.reduce(sums_by(best, self._groups, self._group_count))
