"""Fragments of the extensive form: what is left of some subtrees once many columns are fixed.

Columns keep their places in the whole extensive form, so fragments from different ranks can be
joined, and no rank ever holds what was fixed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.problem.model import CompiledProblem
from distsp.programs.assemble import Subtrees, cost_unit
from distsp.programs.batch import Programs
from distsp.sparse import SparseStack


class Fragment(NamedTuple):
    places: Ints  # of the free columns
    columns: Floats  # a row each for their cost, lower bound, upper bound, integrality and value
    limits: Floats  # a row each for the lower and the upper limits of the constraints
    matrix: tuple[Ints, Ints, Floats]  # constraints, places and coefficients
    hessian: tuple[Ints, Ints, Floats]  # places twice, and coefficients
    constant: float

    @classmethod
    def of(
        cls,
        problem: CompiledProblem,
        subtrees: Subtrees,
        programs: Programs,
        weights: Floats,
        values: Floats,
        is_free: Bools,
    ) -> "Fragment":
        """The weighted sum of their programs. `values` and `is_free` have a row a member."""
        places, has_row = places_of(problem, subtrees), _own_rows(problem, subtrees)
        x, matrix, hessian = np.where(is_free, 0.0, values), programs.matrix, programs.hessian
        cost = weights[:, None] * (programs.cost + hessian.times(x))
        columns = cost, programs.lower, programs.upper, programs.integer, values
        shift = matrix.times(x)
        member, at = np.nonzero(
            is_free[:, matrix.columns] & has_row[:, matrix.rows] & (matrix.values != 0)
        )
        kept, rows = np.unique(member * programs.rows + matrix.rows[at], return_inverse=True)
        limits = [(side - shift).ravel()[kept] for side in (programs.row_lower, programs.row_upper)]
        entries = rows, places[member, matrix.columns[at]], _entries(matrix, member, at)
        member, at = np.nonzero(is_free[:, hessian.rows] & is_free[:, hessian.columns])
        pairs = places[member, hessian.rows[at]], places[member, hessian.columns[at]]
        return cls(
            places[is_free],
            np.array([np.broadcast_to(it, is_free.shape)[is_free] for it in columns]),
            np.array(limits),
            entries,
            (*pairs, weights[member] * _entries(hessian, member, at)),
            float(weights @ programs.objective_at(x)),
        )

    def as_program(self, problem: CompiledProblem) -> Programs:
        """The fragment as a program. Its places must be distinct and sorted, as after `joined`."""
        cost, lower, upper, integer, _ = self.columns[:, None]
        (rows, places, entries), (i, j, curvatures) = self.matrix, self.hessian
        columns, i, j = (np.searchsorted(self.places, it) for it in (places, i, j))
        shape = self.limits.shape[1], len(self.places)
        return Programs(
            count=1,
            cost=cost,
            lower=lower,
            upper=upper,
            row_lower=self.limits[:1],
            row_upper=self.limits[1:],
            matrix=SparseStack.from_entries(shape, (rows, columns, entries[None])),
            hessian=SparseStack.from_entries((shape[1], shape[1]), (i, j, curvatures[None])),
            constant=np.full((1, 1), self.constant),
            integer=integer[0] > 0,
            cost_unit=cost_unit(problem, Subtrees.whole(problem.tree)),
            quantity_unit=problem.quantity_unit,
        )


_NO_ENTRIES = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
EMPTY = Fragment(_NO_ENTRIES[0], np.zeros((5, 0)), np.zeros((2, 0)), _NO_ENTRIES, _NO_ENTRIES, 0.0)


def places_of(problem: CompiledProblem, subtrees: Subtrees) -> Ints:
    """Where each member's columns lie in the extensive form."""
    starts = Subtrees.whole(problem.tree).column_starts(problem)
    blocks = [
        starts[t] + subtrees.nodes(t)[:, :, None] * stage.columns + np.arange(stage.columns)
        for t, stage in enumerate(problem.stages)
    ]
    return np.hstack([block.reshape(len(block), -1) for block in blocks])


def joined(fragments: Sequence[Fragment]) -> Fragment:
    """The sum of fragments. Constraints with the same coefficients become one, which merges the
    many scenarios that have come to limit only their ancestors."""
    every = [EMPTY, *fragments]
    all_places = np.concatenate([it.places for it in every])
    places, firsts, owners = np.unique(all_places, return_index=True, return_inverse=True)
    all_columns = np.hstack([it.columns for it in every])
    columns = all_columns[:, firsts]
    columns[0] = np.bincount(owners, all_columns[0])
    all_limits = np.hstack([it.limits for it in every])
    starts = np.cumsum([0, *(it.limits.shape[1] for it in every)])
    rows = np.concatenate([it.matrix[0] + start for it, start in zip(every, starts, strict=False)])
    at, entries = (np.concatenate([it.matrix[k] for it in every]) for k in (1, 2))
    # Different rows all but never share a key, and a policy that came of it would fail its check.
    keys = np.bincount(rows, entries * (1 + (np.sin(at + 0.5) * 1e4) % 1))
    _, firsts, owners = np.unique(keys, return_index=True, return_inverse=True)
    limits = all_limits[:, firsts]
    np.maximum.at(limits[0], owners, all_limits[0])
    np.minimum.at(limits[1], owners, all_limits[1])
    limits[1] = limits.max(axis=0)  # equations may differ by rounding
    is_kept = firsts[owners[rows]] == rows
    matrix = owners[rows[is_kept]], at[is_kept], entries[is_kept]
    i, j, curvatures = map(np.concatenate, zip(*(it.hessian for it in every), strict=True))
    constant = sum(it.constant for it in every)
    return Fragment(places, columns, limits, matrix, (i, j, curvatures), constant)


def _own_rows(problem: CompiledProblem, subtrees: Subtrees) -> Bools:
    """A shared node's rows count only in the first member below it."""
    tree, starts, depth = problem.tree, subtrees.row_starts(problem), subtrees.depth
    has_row = np.ones((subtrees.count, starts[-1]), bool)
    firsts = [tree.first_scenarios(t, subtrees.first_nodes[t]) for t in range(depth + 1)]
    for t in range(depth):
        has_row[firsts[t] != firsts[depth], starts[t] : starts[t + 1]] = False
    return has_row


def _entries(stack: SparseStack, members: Ints, at: Ints) -> Floats:
    return stack.values[0 if stack.is_shared else members, at]
