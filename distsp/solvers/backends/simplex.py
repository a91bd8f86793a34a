"""The compiled simplex method as a solver library."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distsp.arrays import Ints, offsets, writable
from distsp.kernels.simplex.batch import solve_members
from distsp.kernels.simplex.optimise import NEEDS_ROOM, PERTURBATION
from distsp.kernels.simplex.tables import (
    IS_STALE,
    Batch,
    Compressed,
    Factor,
    Iterate,
    Scratch,
    Shape,
)
from distsp.programs.batch import VECTORS, Programs
from distsp.solvers.interface import MilpLimits, Solutions, SolverSettings, Status
from distsp.sparse import SparseStack
from distsp.tolerances import PIVOTING_FEASIBILITY

PLAIN = {"feasibility": PIVOTING_FEASIBILITY, "optimality": 2e-9}
WORK_A_CALL = 10**8  # about a tenth of a second, after which Python looks at the clock
PIVOTS_A_VARIABLE, LEAST_PIVOTS = 10, 1000  # beyond which an LP is taken to be cycling


class SimplexBackend:
    """Members without a basis of their own start from another's, so they must be free to share warm
    starts."""

    def __init__(self, settings: SolverSettings, options: Mapping[str, Any]) -> None:
        self._settings, self._options = settings, options
        self._matrix: SparseStack | None = None
        self._factor: Factor
        self._bases, self._columns = np.zeros((0, 1), np.int8), 0

    def solve(self, programs: Programs, keys: Ints, limits: MilpLimits) -> Solutions:
        solutions, pivots = Solutions.unsolved(programs), np.zeros(programs.count, np.int64)
        with self._settings.timers.measure("solver"):
            self._load(programs.matrix)
            self._make_room_for_bases(programs, int(keys.max(initial=0)) + 1)
            optimality = np.array([self._options["optimality"], PERTURBATION]) * programs.cost_unit
            self._lp.tolerances[:] = (
                self._options["feasibility"] * programs.tolerance_scale,
                *optimality,
            )
            data = (*(getattr(programs, name) for name in VECTORS), programs.matrix.values)
            answers = solutions.status, solutions.x, solutions.duals, pivots
            numbers = (writable(block) for block in data)
            self._run(Batch._make([*numbers, np.array(keys, np.int64), self._bases, *answers]))
        self._settings.timers.counts["pivots"] += int(pivots.sum())
        return solutions

    def _run(self, batch: Batch) -> None:
        member, is_under_way, count = 0, False, len(batch.keys)
        most_pivots = LEAST_PIVOTS + PIVOTS_A_VARIABLE * len(self._lp.x)
        while member < count and self._settings.seconds_left > 0:
            tables = self._shape, self._lp, self._factor, self._scratch
            member = solve_members(batch, member, is_under_way, WORK_A_CALL, *tables)
            if member == count:
                break
            is_under_way = bool(batch.pivots[member]) or batch.status[member] == NEEDS_ROOM
            if batch.status[member] == NEEDS_ROOM:
                capacity = 2 * len(self._factor.lower.values)
                self._factor = Factor.empty(len(self._factor.basic), capacity)
                batch.status[member] = Status.STOPPED
            elif batch.pivots[member] > most_pivots:
                batch.status[member], member, is_under_way = Status.FAILED, member + 1, False
        if is_under_way and member < count:  # a next try goes on from here, not from its old basis
            self._bases[batch.keys[member], -1] = 0

    def _load(self, matrix: SparseStack) -> None:
        old, self._matrix = self._matrix, matrix
        if old is matrix:
            return
        if not (old and old.rows is matrix.rows and old.columns is matrix.columns):
            self._shape = _shape_of(matrix)
            columns, rows = matrix.shape[1], len(self._shape.kept_rows)
            self._lp = Iterate.at_logicals(columns, rows)
            self._scratch = Scratch.empty(columns, rows)
            self._factor = Factor.empty(rows, len(self._shape.by_column.values) + 2 * rows)
        by_column, by_row, column_sources, row_sources, *_ = self._shape
        by_column.values[: len(column_sources)] = matrix.values[0, column_sources]
        by_row.values[:] = by_column.values[row_sources]
        self._factor.counts[IS_STALE] = True

    def _make_room_for_bases(self, programs: Programs, keys: int) -> None:
        """Rows that were added since a basis was kept are basic in it."""
        old, width = self._bases, programs.columns + programs.rows + 1
        if programs.columns != self._columns or width < old.shape[1]:
            old, self._columns = np.zeros((0, width), np.int8), programs.columns
        if keys > len(old) or width != self._bases.shape[1]:
            self._bases = np.zeros(
                (len(old) if keys <= len(old) else keys + len(old), width), np.int8
            )
            self._bases[: len(old), : old.shape[1] - 1] = old[:, :-1]
            self._bases[: len(old), -1] = old[:, -1]


def _shape_of(matrix: SparseStack) -> Shape:
    columns, sizes = matrix.shape[1], np.bincount(matrix.rows, minlength=matrix.shape[0])
    is_kept = sizes > 1
    sources, singles = (np.flatnonzero(is_kept[matrix.rows] == it) for it in (True, False))
    kept = int(is_kept.sum())
    indices = np.append((np.cumsum(is_kept) - 1)[matrix.rows[sources]], np.arange(kept))
    lengths = np.bincount(matrix.columns[sources], minlength=columns)
    starts = offsets(np.append(lengths, np.ones(kept, np.int64)))
    by_row = np.argsort(indices, stable=True)
    owners = np.repeat(np.arange(columns + kept), np.diff(starts))
    lists = sources, by_row, np.flatnonzero(is_kept), np.flatnonzero(sizes == 0)
    bounds = matrix.rows[singles], matrix.columns[singles], singles

    def compressed(heads: Ints, index: Ints) -> Compressed:
        return Compressed(heads.astype(np.uint32), index.astype(np.uint32), -np.ones(len(index)))

    matrices = (
        compressed(starts, indices),
        compressed(offsets(np.bincount(indices, minlength=kept)), owners[by_row]),
    )
    unsigned = (part.astype(np.uint32) for part in (*lists, *bounds))
    return Shape._make([*matrices, *unsigned, np.zeros((2, columns), np.int64)])
