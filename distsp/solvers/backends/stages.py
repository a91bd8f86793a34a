"""The dense kernels for a stage's small LPs or QPs, which read their cuts from the pool."""

from collections.abc import Callable
from functools import lru_cache
from typing import Protocol

import numpy as np

from distsp.arrays import Floats, Ints, writable
from distsp.kernels.stages.lps import solve_lps
from distsp.kernels.stages.qps import solve_qps
from distsp.kernels.stages.tables import (
    COST,
    NONE,
    PIVOTS,
    QUANTITY,
    ActiveSet,
    Batch,
    Curvature,
    Nodes,
    Stage,
    Tableau,
)
from distsp.programs.batch import VECTORS, Programs
from distsp.solvers.interface import SolverSettings

MOST_QP_COLUMNS = 250  # beyond which a sparse interior point is quicker
PROXIMAL = 1e-4  # of the curvature. Less would need fewer steps, but leave them fewer digits.
MOST_CELLS = 2**17  # of a tableau. A larger LP is quicker with sparse factors.
CELLS_A_CALL = 2**23  # after which Python looks at the clock


class Cuts(Protocol):
    """What the kernel reads of a pool of cuts, whose slopes must lie in memory by slot."""

    slopes: Floats
    intercepts: Floats
    groups: Ints
    used_at: Floats
    clock: float


def fits_kernel(programs: Programs, outgoing: int, settings: SolverSettings) -> bool:
    """Whether these programs, under cuts over that many columns, are small enough to be dense."""
    is_small = (programs.rows + outgoing + 4) * programs.columns <= MOST_CELLS
    if programs.is_quadratic:
        is_small &= programs.hessian.is_shared and programs.columns <= MOST_QP_COLUMNS
    return is_small and settings.leaves_lps_open


class StageKernel:
    """LPs or QPs whose first columns are a state. If the cuts have a θ, it is the last column."""

    def __init__(
        self, programs: Programs, outgoing: Ints, cuts: Cuts, unit: float, settings: SolverSettings
    ) -> None:
        """`unit` is the cost of θ, or zero."""
        self._cuts, self._settings, self._constant = cuts, settings, programs.constant[:, 0]
        (m, n), matrix, lines = programs.matrix.shape, programs.matrix, len(outgoing) + 3
        data = (*(getattr(programs, name) for name in VECTORS), matrix.values)
        pattern = (np.array(it, np.int64) for it in (matrix.column_starts, matrix.rows, outgoing))
        units = np.array(
            [programs.tolerance_scale, programs.cost_unit, programs.quantity_unit, unit]
        )
        self._stage = Stage._make([*(writable(it) for it in data), *pattern, units])
        self._shape, count = (m, n, lines), len(cuts.intercepts)
        self._bases = np.zeros((count, n + m), bool), np.full((count, lines), NONE)
        self._hessian = programs.hessian if programs.is_quadratic else None
        self._curvature: Curvature | None = None

    def solve(self, members: Ints, nodes: Ints, states: Floats) -> Batch:
        """Members of one node should be adjacent, and like ones next to each other. Those that
        are infeasible, unbounded or awkward are left to other solvers."""
        (m, n, _), cuts, count = self._shape, self._cuts, len(members)
        timers, extras = self._settings.timers, self._quadratic_part(states.shape[1])
        answers = np.zeros((count, n)), np.zeros((count, m)), np.zeros(states.shape)
        values = np.full(count, np.inf), np.full(count, -np.inf)
        given = np.ascontiguousarray(members), np.array(nodes), np.array(states, order="C")
        batch, tableau = Batch(*given, *answers, *values), _tableau(self._shape)
        pool = cuts.slopes.transpose(0, 2, 1), cuts.intercepts, cuts.groups, cuts.used_at
        tables, heights = Nodes(*pool, *self._bases), np.empty(cuts.intercepts.shape[1])
        step = 1 + CELLS_A_CALL // (tableau.entries.size + n * n * bool(extras))
        solve: Callable[..., None] = solve_qps if extras else solve_lps
        with timers.measure("solver"), timers.slowed():
            for start in range(0, count, step):
                if self._settings.seconds_left > 0:
                    part = Batch._make(it[start : start + step] for it in batch)
                    solve(self._stage, tables, part, tableau, heights, cuts.clock, *extras)
        timers.counts["solves"] += count
        timers.counts["pivots"] += int(tableau.counts[PIVOTS])
        tableau.counts[PIVOTS], constant = 0, self._constant
        for value in values:
            value += constant if len(constant) == 1 else constant[members]
        return batch

    def _quadratic_part(self, fixed: int) -> tuple[object, ...]:
        """The further arguments of the kernel for QPs."""
        if not self._hessian:
            return ()
        if not self._curvature:
            hessian, units = self._hessian.dense()[0], self._stage.units
            own, root = hessian.diagonal()[fixed:], np.zeros_like(hessian)
            usual = np.median(own[own > 0]) if (own > 0).any() else np.inf
            weights = PROXIMAL * np.where(own > 0, own, min(usual, units[COST] / units[QUANTITY]))
            factor = np.linalg.cholesky(hessian[fixed:, fixed:] + np.diag(weights))
            root[fixed:, fixed:] = np.linalg.inv(factor).T
            saved = np.zeros((len(self._cuts.intercepts), len(hessian)), np.int64)
            self._curvature = Curvature(hessian, np.append(np.zeros(fixed), weights), root, saved)
        return self._curvature, _active_set(self._shape[1])


_tableau = lru_cache(maxsize=8)(lambda shape: Tableau.empty(*shape))  # no call leaves it a state
_active_set = lru_cache(maxsize=8)(ActiveSet.empty)
