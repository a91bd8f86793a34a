"""Dual sharing: LPs that differ only in their rows' limits have the same feasible duals, so the
solution of one gives a cut for all the others.

A *vertex* is such a solution as one row: the duals, and then the intercept and the slopes of its
cut, less the terms that the LP's own limits and constant give.
"""

from hashlib import sha256
from typing import Any

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.parallel.communicator import Communicator
from distsp.parallel.unions import ordered_union
from distsp.programs.batch import Programs

CACHED_ENTRIES, LEAST_LPS = 2**16, 64  # of a table of LPs × vertices that is built at once
KEPT_ENTRIES = 2**24  # of such a table that is kept: 64 MB
ALL = slice(None)


def can_share_duals(programs: Programs) -> bool:
    vectors, sides = (programs.cost, programs.lower, programs.upper), _sides(programs)
    has_same_sides = all((np.isinf(side) == np.isinf(side[:1])).all() for side in sides)
    return programs.matrix.is_shared and has_same_sides and all(len(v) == 1 for v in vectors)


def varying_rows(programs: Programs, comm: Communicator) -> Ints:
    """The rows in which the LPs of all ranks differ, if they can share duals. Otherwise there are
    none. Collective."""
    if programs.is_quadratic or not rows_in_common([programs][: programs.count], comm):
        return np.zeros(0, np.int64)
    sides = [sign * side[: programs.count] for sign in (1, -1) for side in _sides(programs)]
    ends = comm.reduce([side.max(axis=0, initial=-np.inf) for side in sides], "max")
    return np.flatnonzero((ends[:2] != -ends[2:]).any(axis=0))


def rows_in_common(batches: list[Programs], comm: Communicator) -> int:
    """The number of rows, if all LPs of all ranks can share duals. Otherwise it is 0."""
    own = [(p.rows, _digest(p)) if can_share_duals(p) else (0, b"") for p in batches]
    every = ordered_union(comm, own)
    return every.pop()[0] if len(every) == 1 else 0


class RowLimits:
    """The limits of some rows, and the constant, of each LP of a batch that can share duals."""

    def __init__(self, programs: Programs, rows: Ints | slice = ALL) -> None:
        lower, upper = np.broadcast_arrays(*(side[:, rows] for side in _sides(programs)))
        self._is_equation = (lower == upper).all(axis=0)  # its two limits need only one product
        limits = np.hstack([lower, np.where(self._is_equation, 0.0, upper)])
        limits[np.isinf(limits)] = 0.0  # verified duals are zero on a side that has no limit
        self._varies = (limits != limits[:1]).any(axis=0)
        self._common = np.where(self._varies, 0.0, limits[0])
        self._own = np.broadcast_to(limits[:, self._varies], (programs.count, self._varies.sum()))
        self._constants = np.broadcast_to(programs.constant[:, 0], programs.count)
        self._kept: tuple[Floats | None, Any] = None, None

    def vertices(self, duals: Floats, cuts: Floats, members: Ints | slice = ALL) -> Floats:
        """The vertices of the members that have a cut, given as an intercept and slopes."""
        on_own, common = self._by_side(duals)
        terms = (on_own * self._own[members]).sum(axis=1) + common + self._constants[members]
        vertices = np.column_stack([duals, cuts[:, 0] - terms, cuts[:, 1:]])
        return vertices[np.isfinite(cuts[:, 0])]

    def best(
        self, vertices: Floats, state: Floats, keeps_table: bool = False
    ) -> tuple[Ints, Floats]:
        """For each LP, the vertex that gives it the highest cut at the state, and that height.

        The part that does not depend on the state can be kept for the next call. Single precision
        is enough to choose by, since any vertex gives a valid cut.
        """
        duals, cuts = np.split(vertices, [len(self._is_equation)], axis=1)
        on_own, common = self._by_side(duals)
        common = common + cuts @ np.append(1.0, state)
        chosen, heights = np.zeros(len(self._own), np.int64), np.zeros(len(self._own))
        step = max(LEAST_LPS, CACHED_ENTRIES // len(vertices))
        parts = [slice(start, start + step) for start in range(0, len(chosen), step)]
        if keeps_table and len(chosen) * len(vertices) <= KEPT_ENTRIES:
            mean = self._own.mean(axis=0)
            if self._kept[0] is not vertices:
                table = (self._own - mean).astype(np.float32) @ on_own.T.astype(np.float32)
                self._kept = vertices, table
            rough = common + on_own @ mean
            rough = (rough - rough.max()).astype(np.float32)
            for some in parts:
                chosen[some] = (self._kept[1][some] + rough).argmax(axis=1)
            heights = np.einsum("ij,ij->i", self._own, on_own[chosen]) + common[chosen]
            return chosen, heights + self._constants
        for some in parts:
            table = self._own[some] @ on_own.T
            table += common
            chosen[some] = table.argmax(axis=1)
            heights[some] = table[np.arange(len(table)), chosen[some]]
        return chosen, heights + self._constants

    def _by_side(self, duals: Floats) -> tuple[Floats, Floats]:
        """The duals of the limits that vary, and the terms of those that do not."""
        sides = np.hstack([np.where(self._is_equation, duals, duals.clip(0)), duals.clip(None, 0)])
        return sides[:, self._varies], sides @ self._common


def _sides(programs: Programs) -> tuple[Floats, Floats]:
    return programs.row_lower, programs.row_upper


def _digest(programs: Programs) -> bytes:
    sides = (np.isinf(side[0]) for side in _sides(programs))
    arrays = programs.cost, programs.lower, programs.upper, *programs.matrix.entries, *sides
    return b"".join(sha256(array.tobytes()).digest() for array in arrays)
