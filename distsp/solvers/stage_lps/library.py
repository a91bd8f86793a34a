"""The kernel as Python calls it."""

import sys
from functools import lru_cache
from typing import Protocol

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.parallel.compiling import is_loaded
from distsp.problem.programs import VECTORS, Programs
from distsp.solvers.interface import SolverSettings
from distsp.solvers.stage_lps.tables import NONE, PIVOTS, Batch, Nodes, Stage, Tableau

KERNEL = "distsp.solvers.stage_lps.kernel"
MOST_CELLS = 2**17  # of a tableau. A larger LP is quicker with sparse factors.
CELLS_A_CALL = 2**23  # after which Python looks at the clock
LOADING_CALLS = 150  # of the other solvers, which take as long as the loading of the kernel


class Cuts(Protocol):
    """What the kernel reads of a pool of cuts, whose slopes must lie in memory by slot."""

    slopes: Floats
    intercepts: Floats
    groups: Ints
    used_at: Floats
    clock: float


def is_due(programs: Programs, outgoing: int, settings: SolverSettings) -> bool:
    """Whether the kernel takes these LPs from now on. Each no counts towards loading it."""
    cells = (programs.rows + outgoing + 4) * programs.columns
    if programs.is_quadratic or cells > MOST_CELLS or not settings.leaves_lps_open:
        return False
    settings.timers.counts["stage_calls"] += 1
    return settings.timers.counts["stage_calls"] > LOADING_CALLS and is_loaded(KERNEL)


def expect_calls(calls: int, settings: SolverSettings) -> None:
    settings.timers.counts["stage_calls"] += calls


class StageLps:
    """LPs whose first columns are a state. If the cuts have a θ, it is the last column."""

    def __init__(
        self, programs: Programs, outgoing: Ints, cuts: Cuts, unit: float, settings: SolverSettings
    ) -> None:
        """`unit` is the cost of θ, or zero."""
        self._cuts, self._settings, self._constant = cuts, settings, programs.constant[:, 0]
        (m, n), matrix, lines = programs.matrix.shape, programs.matrix, len(outgoing) + 3
        data = (*(getattr(programs, name) for name in VECTORS), matrix.values)
        pattern = (np.array(it, np.int64) for it in (matrix.column_starts, matrix.rows, outgoing))
        units = np.array([programs.fineness, programs.cost_unit, programs.quantity_unit, unit])
        self._stage = Stage._make(
            [*(np.require(it, float, ["C", "W"]) for it in data), *pattern, units]
        )
        self._shape, count = (m, n, lines), len(cuts.intercepts)
        self._bases = np.zeros((count, n + m), bool), np.full((count, lines), NONE)

    def solve(self, members: Ints, nodes: Ints, states: Floats) -> Batch:
        """Members of one node should be adjacent, and like ones next to each other. Those that
        are infeasible, unbounded or awkward are left to other solvers."""
        (m, n, _), cuts, count, timers = (
            self._shape,
            self._cuts,
            len(members),
            self._settings.timers,
        )
        answers = np.zeros((count, n)), np.zeros((count, m)), np.zeros(states.shape)
        values = np.full(count, np.inf), np.full(count, -np.inf)
        given = np.ascontiguousarray(members), np.array(nodes), np.array(states, order="C")
        batch, tableau = Batch(*given, *answers, *values), _tableau(self._shape)
        pool = cuts.slopes.transpose(0, 2, 1), cuts.intercepts, cuts.groups, cuts.used_at
        tables, heights = Nodes(*pool, *self._bases), np.empty(cuts.intercepts.shape[1])
        step, solve = 1 + CELLS_A_CALL // tableau.entries.size, sys.modules[KERNEL].solve_members
        with timers.measure("solver"), timers.slowed():
            for start in range(0, count, step):
                if self._settings.seconds_left > 0:
                    part = (
                        batch
                        if count <= step
                        else Batch._make(it[start : start + step] for it in batch)
                    )
                    solve(self._stage, tables, part, tableau, heights, cuts.clock)
        timers.counts["solves"] += count
        timers.counts["pivots"] += int(tableau.counts[PIVOTS])
        tableau.counts[PIVOTS], constant = 0, self._constant
        for value in values:
            value += constant if len(constant) == 1 else constant[members]
        return batch


_tableau = lru_cache(maxsize=8)(lambda shape: Tableau.empty(*shape))  # no call leaves it a state
