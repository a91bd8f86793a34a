"""How large each column and row is likely to be, judged by the data alone.

The sizes are fitted so that the terms of each row are about as large as the row and its limits,
as in Curtis and Reid, On the automatic scaling of matrices for Gaussian elimination. A change of
units then changes the sizes by just as much. The fit is of absolute deviations between logarithms,
not of their squares, so that a big-M or a stray 1e-15 is outvoted rather than averaged in.
"""

from typing import Any, NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints, offsets
from distsp.problem.model import CompiledProblem
from distsp.problem.ranges import Survey

ROUNDS = 10  # of reweighted least squares
DIRECT_UNKNOWNS, GRADIENT_STEPS = 5000, 50  # beyond that many, a factorisation may fill in
DENSE_UNKNOWNS = 500  # which NumPy solves in less time than SciPy takes to load


class Trust(NamedTuple):
    """The weight of a number that is larger than the fitted sizes predict, and of one that is
    smaller."""

    if_larger: float
    if_smaller: float


ENTRY = Trust(1.0, 1.0)
SWITCH = Trust(0.02, 0.2)  # an entry on an integer column, which is often a big-M
DEMAND = Trust(0.6, 0.3)  # a limit that zero does not meet
CAPACITY = Trust(0.15, 0.3)  # a row's limit that zero meets, and that may never bind
FIXED = Trust(0.6, 0.001)  # a column's only value, which may be the noise in a solver's zero
BOUND = Trust(0.002, 0.01)  # which often stands for infinity
COST = Trust(0.0001, 0.0004)  # which may be a penalty
BINARY, GENERAL_INTEGER, UNCHANGED = Trust(1e3, 1e3), Trust(0.01, 0.01), Trust(1e-6, 1e-6)


class NaturalSizes(NamedTuple):
    columns: Floats  # by path column
    rows: Floats  # of all stages in turn


def natural_sizes(problem: CompiledProblem, survey: Survey) -> NaturalSizes:
    stages, typical = problem.stages, survey.typical
    n, row_starts = int(problem.column_starts[-1]), offsets([stage.rows for stage in stages])
    columns, rows = np.arange(n), n + np.arange(row_starts[-1])
    objective = n + len(rows)
    fit = _Fit(objective + 1)
    j = np.concatenate([stage.matrix.columns for stage in stages])
    i = np.concatenate([row_starts[t] + stage.matrix.rows for t, stage in enumerate(stages)])
    is_integer = np.concatenate([stage.integer for stage in stages])
    fit.add(rows[i], typical.matrix * ~is_integer[j], ENTRY, j)
    fit.add(rows[i], typical.matrix * is_integer[j], SWITCH, j)
    is_fixed = (typical.lower == typical.upper) & (typical.lower != 0)
    fit.add(columns, typical.lower * is_fixed, FIXED)
    for at, lower, upper, loose in (
        (rows, typical.row_lower, typical.row_upper, CAPACITY),
        (columns, typical.lower * ~is_fixed, typical.upper * ~is_fixed, BOUND),
    ):
        demand = np.maximum(lower, -upper).clip(0)
        fit.add(at, demand, DEMAND)
        fit.add(at, np.maximum(-lower, upper).clip(0) * (demand == 0), loose)
    fit.add(np.full(n, objective), typical.cost, COST, columns)
    reach = np.where(is_fixed, np.inf, _reach(problem, survey))
    fit.add(columns, 1.0 * (is_integer & (reach <= 1)), BINARY)
    fit.add(columns, 1.0 * is_integer, GENERAL_INTEGER)
    fit.add(np.arange(objective + 1), np.ones(objective + 1), UNCHANGED)
    sizes = 2 ** fit.solve()
    own, terms = np.minimum(sizes[:n], reach), np.zeros(len(rows))
    # A row's tolerance grows with its size, so a big-M or an idle limit must not set that.
    np.maximum.at(terms, i, np.abs(typical.matrix) * own[j] * ~is_integer[j])
    # A row of integers moves by a whole entry at least, so the noise in a limit must not set it.
    steps, is_step = np.full(len(rows), np.inf), is_integer[j] & (typical.matrix != 0)
    np.minimum.at(steps, i[is_step], np.abs(typical.matrix[is_step]))
    of_integers = np.maximum(sizes[rows], np.nan_to_num(steps, posinf=0.0))
    return NaturalSizes(own, np.where(terms > 0, np.minimum(sizes[rows], terms), of_integers))


def _reach(problem: CompiledProblem, survey: Survey) -> Floats:
    """The largest size that a column's bounds allow; infinite for one that they fix at zero."""
    lower, upper = (
        np.concatenate([getattr(stage.template, side) for stage in problem.stages])
        for side in ("lower", "upper")
    )
    reach = np.maximum(survey.largest.lower, survey.largest.upper)
    return np.where(np.isfinite(lower) & np.isfinite(upper) & (reach > 0), reach, np.inf)


class _Fit:
    """Each observation says that a size is about a number, or a number times another size."""

    def __init__(self, unknowns: int) -> None:
        self._unknowns = unknowns
        self._parts: list[tuple[Ints, Ints, Floats, Floats]] = []

    def add(self, sized: Ints, numbers: Floats, trust: Trust, times: Ints | None = None) -> None:
        """Add an observation for each number that is not zero."""
        at = np.flatnonzero(numbers)
        others = np.full(len(at), self._unknowns) if times is None else times[at]
        logs = np.log2(np.abs(numbers[at]))
        self._parts.append((sized[at], others, logs, np.tile(trust, (len(at), 1))))

    def solve(self) -> Floats:
        """The sizes' logarithms."""
        sized, others, logs, trusts = map(np.concatenate, zip(*self._parts, strict=True))
        n, is_pair = self._unknowns, others < self._unknowns
        x, weights, every = np.zeros(n), trusts.min(axis=1), np.arange(n)
        ends = sized[is_pair], others[is_pair]
        places = np.hstack([*ends, every]), np.hstack([*ends[::-1], every])
        for _ in range(ROUNDS):  # the normal matrix is a graph's Laplacian, with a larger diagonal
            pulls, links = weights * logs, weights[is_pair]
            target = np.bincount(sized, pulls, n) - np.bincount(ends[1], pulls[is_pair], n)
            diagonal = np.bincount(sized, weights, n) + np.bincount(ends[1], links, n)
            moved = _solved(np.hstack([-links, -links, diagonal]), places, target, x)
            x, change = moved, np.abs(moved - x).max()
            if change < 0.25:  # units are whole powers of two
                break
            excess = logs - x[sized] + np.append(x, 0.0)[others]
            weights = np.where(excess > 0, *trusts.T) / np.maximum(np.abs(excess), 1.0)
        return x


def _solved(entries: Floats, places: tuple[Ints, Ints], target: Any, start: Floats) -> Any:
    if (size := len(target)) <= DENSE_UNKNOWNS:
        dense = np.bincount(places[0] * size + places[1], entries, size**2)
        return np.linalg.solve(dense.reshape(size, size), target)
    from scipy.sparse import csr_matrix, diags
    from scipy.sparse.linalg import cg, spsolve

    normal = csr_matrix((entries, places), (size, size))
    if size <= DIRECT_UNKNOWNS:
        return spsolve(normal, target, "MMD_AT_PLUS_A")
    jacobi = diags(1 / normal.diagonal())
    return cg(normal, target, start, rtol=1e-9, maxiter=GRADIENT_STEPS, M=jacobi)[0]
