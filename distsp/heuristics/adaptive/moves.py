"""Small changes to the integers of a first stage that keep its own rows."""

from typing import Any

import numpy as np
from scipy import sparse

from distsp.arrays import Floats, Ints, ranges
from distsp.problem.model import CompiledProblem
from distsp.tolerances import FEASIBILITY

MOST_PARTS, MOST_MEETINGS = 400, 300_000  # of the moves that are paired, and of pairs in a row


class Moves:
    """A move is a row of a sparse matrix, and is added to the first stage."""

    def __init__(self, problem: CompiledProblem, random: np.random.Generator) -> None:
        stage, values, self._random = problem.stages[0], problem.first_scenario[0], random
        own = sparse.csr_array((values.matrix[0], stage.matrix), (stage.rows, stage.columns))
        self._limited = sparse.vstack([own, sparse.eye_array(stage.columns)]).T.tocsr()
        self._lower = np.append(values.row_lower, values.lower) - FEASIBILITY
        self._upper = np.append(values.row_upper, values.upper) + FEASIBILITY
        units = sparse.eye_array(stage.columns, format="csr")[stage.integer]
        self._steps, self._bounds = (units, -units), slice(stage.rows, None)

    def simple(self, root: Floats) -> tuple[Any, Any]:
        """The flips and swaps that are feasible, and the swaps in which one column makes up for the
        other in some row."""
        slack = self._slack(root)
        ups, downs = (
            steps[steps @ room >= 1]
            for steps, room in zip(
                self._steps, (slack[1, self._bounds], slack[0, self._bounds]), strict=True
            )
        )
        flips = sparse.vstack([ups, downs], format="csr")
        is_feasible = self._violations(flips @ self._limited, slack) == 0
        swaps, violations, mended = self._pairs(ups, downs, slack)
        feasible = sparse.vstack([flips[is_feasible], swaps(violations == 0)], format="csr")
        parts = self._some(flips, MOST_PARTS // 3), self._some(swaps(mended), 2 * MOST_PARTS // 3)
        return feasible, sparse.vstack(parts, format="csr")

    def exchanges(self, root: Floats, swaps: Any) -> Any:
        """The feasible pairs of such swaps, as when two jobs change places."""
        pairs, violations, _ = self._pairs(swaps, swaps, self._slack(root))
        return pairs(violations == 0)

    def _slack(self, root: Floats) -> Floats:
        """The least and the largest change of each row and column."""
        return np.array([self._lower, self._upper]) - root @ self._limited

    def _violations(self, changes: Any, slack: Floats) -> Ints:
        owners = np.repeat(np.arange(changes.shape[0]), np.diff(changes.indptr))
        misses = _misses(changes.data, slack[:, changes.indices])
        return np.bincount(owners, misses, changes.shape[0]).astype(np.int64)

    def _pairs(self, first: Any, second: Any, slack: Floats) -> Any:
        """For each pair, the number of limits that it misses, and whether that is fewer than its
        parts do. Only the rows that both parts change need a look."""
        count, is_same = MOST_PARTS, first is second
        while True:
            first = self._some(first, count)
            second = first if is_same else self._some(second, count)
            one, other = ((it @ self._limited).tocsc() for it in (first, second))
            if np.diff(one.indptr) @ np.diff(other.indptr).astype(float) <= MOST_MEETINGS:
                break
            count = max(count * 2 // 3, 1)
        rows = np.repeat(np.arange(one.shape[1]), np.diff(one.indptr))
        mine, theirs = ranges(other.indptr[rows], other.indptr[rows + 1])
        a, b, limits = one.data[mine], other.data[theirs], slack[:, rows[mine]]
        effects = _misses(a + b, limits) - _misses(a, limits) - _misses(b, limits)
        shape = one.shape[0], other.shape[0]
        at = one.indices[mine] * shape[1] + other.indices[theirs]
        joint = np.bincount(at, effects, shape[0] * shape[1]).reshape(shape)
        apart = [self._violations(it.tocsr(), slack) for it in (one, other)]

        def pairs(is_wanted: Any) -> Any:
            i, j = np.nonzero(np.triu(is_wanted, 1) if is_same else is_wanted)
            moves = first[i] + second[j]
            return moves[np.diff(moves.indptr) > 0]

        return pairs, apart[0][:, None] + apart[1] + joint, joint < 0

    def _some(self, moves: Any, count: int) -> Any:
        total = moves.shape[0]
        return moves if total <= count else moves[self._random.choice(total, count, replace=False)]


def _misses(changes: Floats, slack: Floats) -> Floats:
    return 1.0 * ((changes < slack[0]) | (changes > slack[1]))
