"""Programs that answer questions about other programs."""

from copy import copy
from dataclasses import replace

import numpy as np

from distsp.arrays import Bools, Floats, Ints, side_by_side
from distsp.programs.batch import Programs
from distsp.sparse import SparseStack


def elastic(programs: Programs) -> Programs:
    """The LP that minimises the rows' total violation. Its rows are the programs' own."""
    m, n = programs.matrix.shape
    rows, ones = np.arange(m), np.ones((1, m))
    slacks = [(rows, n + rows, ones), (rows, n + m + rows, -ones)]
    plain = replace(programs.without_objective(), integer=np.zeros(n, bool))
    wider = with_columns(plain, np.ones(2 * m), np.full(2 * m, np.inf))
    matrix = SparseStack.from_entries(wider.matrix.shape, programs.matrix.entries, *slacks)
    return replace(wider, matrix=matrix)


def with_rows(programs: Programs, matrix: SparseStack, lower: Floats, upper: Floats) -> Programs:
    m, n = programs.matrix.shape
    added = (m + matrix.rows, matrix.columns, matrix.values)
    return replace(
        programs,
        matrix=SparseStack.from_entries((m + matrix.shape[0], n), programs.matrix.entries, added),
        row_lower=side_by_side(programs.row_lower, lower),
        row_upper=side_by_side(programs.row_upper, upper),
    )


def with_columns(programs: Programs, cost: Floats, upper: Floats) -> Programs:
    """New continuous columns from zero to `upper`, in no row as yet."""
    n = programs.columns + len(cost)
    return replace(
        programs,
        cost=side_by_side(programs.cost, cost[None, :]),
        lower=side_by_side(programs.lower, np.zeros((1, len(cost)))),
        upper=side_by_side(programs.upper, upper[None, :]),
        matrix=SparseStack((programs.rows, n), *programs.matrix.entries),
        hessian=SparseStack((n, n), *programs.hessian.entries),
        integer=np.append(programs.integer, np.zeros(len(cost), bool)),
    )


def recession(programs: Programs) -> Programs:
    """The LP over rays in the unit box along which the objective is linear.

    A feasible program is unbounded exactly if this LP's optimum is negative.
    """
    if programs.is_quadratic:
        zeros = np.zeros((1, programs.columns))
        rows, columns, values = programs.hessian.entries
        diagonal = np.zeros((len(values), programs.columns))
        diagonal[:, rows[rows == columns]] = values[:, rows == columns]
        # Each row over its diagonal entry, so that slight curvature is not lost in a tolerance.
        flat = programs.hessian.with_values(values / np.where(diagonal > 0, diagonal, 1.0)[:, rows])
        programs = with_rows(programs, flat, zeros, zeros)
    return replace(
        programs,
        lower=np.where(np.isfinite(programs.lower), 0.0, -1.0),
        upper=np.where(np.isfinite(programs.upper), 0.0, 1.0),
        row_lower=np.where(np.isfinite(programs.row_lower), 0.0, -np.inf),
        row_upper=np.where(np.isfinite(programs.row_upper), 0.0, np.inf),
        hessian=SparseStack.from_entries(programs.hessian.shape),
        constant=np.zeros((1, 1)),
        integer=np.zeros(programs.columns, bool),
        quantity_unit=1.0,
    )


def projection(programs: Programs, point: Floats) -> Programs:
    """The LP for the feasible point nearest to `point` in the 1-norm.

    Its first columns and rows are the programs' own.
    """
    n = programs.columns
    identity = SparseStack((n, n), np.arange(n), np.arange(n), np.ones((1, n)))
    pinned = elastic(with_rows(programs, identity, point, point))
    is_own_row = np.arange(pinned.rows) < programs.rows
    upper = pinned.upper.copy()
    upper[:, n:][:, np.tile(is_own_row, 2)] = 0.0
    return replace(pinned, upper=upper)


class Remainder:
    """What is left of programs once some columns are fixed, and some first rows dropped. A number
    of columns stands for that many first ones.

    Its objective leaves out the terms in the fixed columns alone.
    """

    def __init__(self, programs: Programs, columns: int | Bools, dropped_rows: int = 0) -> None:
        fixed: Bools | slice = columns if isinstance(columns, np.ndarray) else slice(columns)
        free: Bools | slice = slice(columns, None) if isinstance(fixed, slice) else ~fixed
        kept = slice(dropped_rows, None)
        self.coupling = programs.matrix.block(kept, fixed)
        self._cost_coupling = programs.hessian.block(free, fixed)
        self._fixed_hessian = programs.hessian.block(fixed, fixed)
        self.at_zero = replace(
            programs,
            cost=programs.cost[:, free],
            lower=programs.lower[:, free],
            upper=programs.upper[:, free],
            row_lower=programs.row_lower[:, kept],
            row_upper=programs.row_upper[:, kept],
            matrix=programs.matrix.block(kept, free),
            hessian=programs.hessian.block(free, free),
            integer=programs.integer[free],
        )

    def at(self, fixed: Floats) -> Programs:
        base, shift = self.at_zero, self.coupling.times(fixed)
        cost = base.cost
        if not self._cost_coupling.is_empty:
            cost = cost + self._cost_coupling.times(fixed)
        return replace(
            base, cost=cost, row_lower=base.row_lower - shift, row_upper=base.row_upper - shift
        )

    def take(self, members: Ints) -> "Remainder":
        some = copy(self)
        for name in ("coupling", "_cost_coupling", "_fixed_hessian", "at_zero"):
            setattr(some, name, getattr(self, name).take(members))
        return some

    def fixed_cost(self, fixed: Floats) -> Floats | float:
        """The products that `at` leaves out."""
        hessian = self._fixed_hessian
        return 0.0 if hessian.is_empty else (hessian.times(fixed) * fixed).sum(axis=1) / 2

    def cost_slopes(self, fixed: Floats, x: Floats) -> Floats | float:
        """The slopes of all products in the fixed columns."""
        if self._fixed_hessian.is_empty and self._cost_coupling.is_empty:
            return 0.0
        return self._fixed_hessian.times(fixed) + self._cost_coupling.transposed_times(x)
