"""From scenarios' programs to the blocks of the interior-point method, and back.

A row with a range gets a slack among the own columns. The pattern is the same on all ranks, so that
a saved iterate suits any number of them.
"""

from typing import Any

import numpy as np

from distsp.arrays import Bools, Floats, Ints, collapsed, offsets, side_by_side
from distsp.errors import Unsuitable
from distsp.kernels.arrays import Indices
from distsp.kernels.interior.tables import Blocks, Pattern, Vectors
from distsp.methods.interior.structure import MOST_FILL, bound_rows, ordering_of
from distsp.parallel.communicator import Communicator
from distsp.problem import stage
from distsp.programs.batch import Programs
from distsp.programs.derived import Remainder
from distsp.solvers.verify import dual_bound
from distsp.sparse import SparseStack

NO_ROW = -1
QUICK_FILL = 10**6  # entries of a factor that is taken however dense, as it needs under a second


class Form:
    def __init__(self, programs: Programs, shared: int, comm: Communicator) -> None:
        """The programs' first columns are the shared ones, whose costs and bounds are ignored.
        All ranks build their forms together."""
        self.count, self._comm = programs.count, comm
        self._rest = Remainder(programs, shared)
        self._own = own = self._rest.at_zero
        entries = stage.Pattern(programs.matrix.rows, programs.matrix.columns)
        is_bound = bound_rows(entries, own.rows, shared)
        is_bound &= ~self._anywhere(own.row_lower >= own.row_upper)
        is_bound[own.matrix.rows[self._anywhere(own.matrix.values == 0)]] = False
        most_fill = max(MOST_FILL * len(entries.rows), QUICK_FILL)
        if (ordering := ordering_of(entries, is_bound, shared, most_fill)) is None:
            raise Unsuitable("ipm needs scenarios whose factors are sparse, and these are dense")
        rows = self._rows = ordering.rows
        self.factor_patterns = [
            Pattern(_indices(part.indptr), _indices(part.indices))
            for part in (ordering.factor.tocsr(), ordering.factor)
        ]
        is_ranged = self._anywhere(own.row_lower != own.row_upper)[rows]
        ranged, places = np.flatnonzero(is_ranged), np.full(own.rows, NO_ROW)
        places[rows] = np.arange(len(rows))
        slacks = ranged, own.columns + np.arange(len(ranged)), np.full((1, len(ranged)), -1.0)
        shape = len(rows), own.columns + len(ranged)
        self._matrix = matrix = SparseStack.from_entries(shape, _moved(own.matrix, places), slacks)
        lower = side_by_side(own.lower, own.row_lower[:, rows[ranged]])
        upper = side_by_side(own.upper, own.row_upper[:, rows[ranged]])
        *bounds, is_fixed = self._bounds(is_bound, lower, upper)
        by_row, links = np.argsort(matrix.rows, kind="stable"), _moved(self._rest.coupling, places)
        patterns = (
            _pattern(matrix.columns, shape[1], matrix.rows),
            _pattern(matrix.rows, shape[0], matrix.columns[by_row]),
        )
        own_part = *patterns, _indices(by_row), _table(matrix.values)
        link_part = _indices(links[0]), _indices(links[1]), _table(links[2])
        cost = _table(side_by_side(own.cost, np.zeros((1, len(ranged)))))
        right = _table(np.where(is_ranged, 0.0, own.row_lower[:, rows]))
        self.blocks = Blocks._make([*own_part, *link_part, *bounds, cost, right, is_fixed])

    def first_point(self) -> Vectors:
        blocks, count = self.blocks, self.count
        v = np.where(blocks.is_fixed, self._range[0], 0.0) * np.ones((count, 1))
        s = np.ones((count, blocks.signs.shape[1]))
        return Vectors(_writable(v), np.zeros((count, len(self._rows))), s, s * (blocks.signs != 0))

    def constant(self) -> float:
        return float(np.broadcast_to(self._own.constant, (self.count, 1)).sum())

    def decisions(self, point: Vectors) -> Floats:
        return point.v.clip(*self._range)[:, : self._own.columns]

    def cuts(self, x: Floats, point: Vectors, is_trimmed: bool) -> Floats:
        """Each scenario's cut that the point's duals prove: its value at x, and then its slopes."""
        duals, programs = self.duals(point, is_trimmed), self._rest.at(np.tile(x, (self.count, 1)))
        values = dual_bound(programs, self.decisions(point), np.zeros((1, 1)), duals).value
        slopes = -self._rest.coupling.transposed_times(duals)
        return np.column_stack([values + self._own.constant[:, 0], slopes])

    def duals(self, point: Vectors, is_trimmed: bool) -> Floats:
        """The duals of the programs' rows. Each column's reduced cost is shared among the bounds
        on its side, so that the duals prove a bound even before the iterate is dual feasible.

        The duals of a column's two sides cancel in part. To trim that part gives a better bound,
        unless the two sides meet and so hold the first stage back.
        """
        own, rows, count = self._own, self._rows, self.count
        limits = np.where(point.y > 0, own.row_lower[:, rows], own.row_upper[:, rows])
        duals, y = np.zeros((count, own.rows)), np.where(np.isinf(limits), 0.0, point.y)
        duals[:, rows], reduced = y, self.blocks.cost - self._matrix.transposed_times(y)
        columns, sides, from_rows, scales = self._origins
        at, n = np.flatnonzero(from_rows != NO_ROW), reduced.shape[1]
        for i in range(count):
            places = columns + n * (sides[i % len(sides)] < 0)
            weights = point.z[i] + self._holds[i % len(self._holds)]
            totals = np.bincount(places, weights, 2 * n).reshape(2, n)
            wanted = np.maximum([reduced[i], -reduced[i]], 0.0)
            if not is_trimmed:
                wanted += np.bincount(places, point.z[i], 2 * n).reshape(2, n).min(axis=0)
            shares = (wanted / np.where(totals > 0, totals, 1.0)).ravel()
            parts = weights[at] * shares[places[at]] * scales[i % len(scales), at]
            duals[i] += np.bincount(from_rows[at], parts, own.rows)
        return duals

    def _anywhere(self, flags: Bools) -> Bools:
        return self._comm.reduce(flags.any(axis=0) & bool(self.count), "max") > 0

    def _bounds(self, is_bound: Bools, lower: Floats, upper: Floats) -> list[Any]:
        """The tables of all bounds that are finite in some scenario, and the fixed columns."""
        own, links, n = self._own, self._rest.coupling, lower.shape[1]
        at = np.flatnonzero(is_bound[own.matrix.rows])
        rows, entries = own.matrix.rows[at], own.matrix.values[:, at]
        link_of = np.full(own.rows, len(links.rows))
        link_of[links.rows] = np.arange(len(links.rows))
        link_values = side_by_side(links.values, np.zeros((1, 1)))
        limits = side_by_side(lower, own.row_lower[:, rows], upper, own.row_upper[:, rows])
        finite = np.flatnonzero(self._anywhere(np.isfinite(limits)))
        columns = np.tile(np.append(np.arange(n), own.matrix.columns[at]), 2)
        kept = finite[np.argsort(columns[finite], kind="stable")]
        is_upper, origin = np.divmod(kept, n + len(rows))
        columns, from_rows = columns[kept], np.append(np.full(n, NO_ROW), rows)[origin]
        link = np.append(link_of, len(links.rows))[from_rows]
        entries = side_by_side(np.ones((1, n)), entries)[:, origin]
        scales = collapsed((1 - 2 * is_upper) / np.abs(entries))  # from a bound's dual to its row's
        sides = np.sign(entries * scales).astype(np.int8)
        limits, slopes = limits[:, kept] * scales, link_values[:, link] * scales
        limits, slopes, signs = np.broadcast_arrays(limits, slopes, sides)
        is_fixed, is_kept = self._tighten(columns, n, signs, slopes, limits)
        self._origins = columns, sides, from_rows, scales
        partners = _pattern(columns, n, np.append(links.columns, 0)[link])
        tables = signs * is_kept, np.where(is_kept, slopes, 0.0), np.where(is_kept, limits, -1.0)
        return [partners, *map(_table, (*tables, is_fixed))]

    def _tighten(
        self, columns: Ints, n: int, signs: Floats, slopes: Floats, limits: Floats
    ) -> tuple[Bools, Bools]:
        """The columns that bounds with no slope fix, and the bounds that matter."""
        count = len(limits)
        is_steady = (slopes == 0) | np.isinf(limits)
        places = (np.arange(count)[:, None] * 2 + (signs < 0)) * n + columns
        tightest = np.full((count, 2, n), -np.inf)
        np.maximum.at(tightest.reshape(-1), places[is_steady], limits[is_steady])
        self._range = collapsed(tightest[:, 0]).copy(), collapsed(-tightest[:, 1])
        is_tied = np.zeros((count, n), bool)
        scenario, bound = np.nonzero(~is_steady)
        is_tied[scenario, columns[bound]] = True
        is_fixed = (self._range[0] >= self._range[1]) & ~is_tied
        is_tightest = is_steady & (limits == tightest.reshape(-1)[places]) & np.isfinite(limits)
        self._holds = collapsed(is_tightest & is_fixed[:, columns])
        return is_fixed, ~is_fixed[:, columns] & (is_tightest | ~is_steady)


def _moved(matrix: SparseStack, places: Ints) -> tuple[Ints, Ints, Floats]:
    """The entries of the rows that have a place."""
    at = np.flatnonzero(places[matrix.rows] != NO_ROW)
    return places[matrix.rows[at]], matrix.columns[at], matrix.values[:, at]


def _pattern(owners: Ints, count: int, indices: Ints) -> Pattern:
    return Pattern(_indices(offsets(np.bincount(owners, minlength=count))), _indices(indices))


def _indices(values: Ints) -> Indices:
    return values.astype(np.uint32)


def _table(values: Any) -> Any:
    return _writable(collapsed(values))


def _writable(values: Floats) -> Floats:
    return np.array(values, order="C")
