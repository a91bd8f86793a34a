"""Processing bundles: from (z, w) to a point x, and multipliers y under which x is optimal.

Any such pair gives a valid hyperplane, whatever its age and however it was found. The choices here
only decide how well that hyperplane separates. Nothing in this module communicates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distsp import clock
from distsp.arrays import Floats, Ints
from distsp.programs.batch import Programs
from distsp.solvers.interface import MilpLimits, SolverSettings, Status
from distsp.solvers.solver import Solver
from distsp.sparse import SparseStack
from distsp.subproblems.bundles import Family

CHUNK_COLUMNS = 2**18  # solved and verified at a time, which bounds the memory in use


class Job(NamedTuple):
    """Some bundles to be solved, with a row for each."""

    bundles: Ints  # positions among the rank's bundles
    z: Floats
    w: Floats
    factors: Floats  # on ρ
    rho: Floats  # by column
    tolerance: float = 0.0  # a duality gap at which a solve is likely to pass the error test


@dataclass
class Pairs:
    """The answer to a job."""

    job: Job
    x: Floats
    y: Floats
    errors: Floats  # how far from optimal x may be under the multipliers y
    solutions: Floats  # padded
    status: Ints
    seconds: float = 0.0


class Operators:
    def __init__(
        self,
        families: Sequence[Family],
        width: int,
        settings: SolverSettings,
        sigma: float,
        forward: bool,
    ) -> None:
        self._families, self._width, self._sigma = families, width, sigma
        self.settings = settings
        self._splits = [_split_smooth(family, forward) for family in families]
        self._solvers: dict[tuple[int, float], Solver] = {}
        self._penalised: dict[tuple[int, float], Programs] = {}
        self._rho = np.zeros(0)

    def __call__(self, job: Job) -> Pairs:
        began, count = clock.now(), len(job.bundles)
        if not np.array_equal(job.rho, self._rho):
            self._rho, self._penalised = job.rho, {}
        x, y = np.zeros((2, *job.z.shape))
        solutions = np.zeros((count, self._width))
        pairs = Pairs(job, x, y, np.zeros(count), solutions, np.zeros(count, np.int64))
        for k, family in enumerate(self._families):
            step = max(1, CHUNK_COLUMNS // family.programs.columns)
            is_member = np.isin(job.bundles, family.positions)
            for factor in np.unique(job.factors[is_member]).tolist():
                rows = np.flatnonzero(is_member & (job.factors == factor))
                for chunk in np.split(rows, range(step, len(rows), step)):
                    if self._sigma and job.tolerance:
                        chunk = self._process(k, factor, pairs, chunk, job.tolerance)
                    if len(chunk):
                        self._process(k, factor, pairs, chunk, None)
        pairs.seconds = clock.now() - began
        return pairs

    def _process(
        self, k: int, factor: float, pairs: Pairs, rows: Ints, tolerance: float | None
    ) -> Ints:
        """Fill those rows of `pairs`. Returns the ones that failed the relative error test."""
        family, job, (rest, smooth) = self._families[k], pairs.job, self._splits[k]
        members, used = np.searchsorted(family.positions, job.bundles[rows]), len(family.hedged)
        z, w = job.z[rows, :used], job.w[rows, :used]
        # A forward step separates only if the penalty outweighs the curvature that it ignores.
        curvature = smooth.absolute.times(np.ones((len(smooth.values), used))).max(axis=0)
        rho, smooth = factor * job.rho[:used] + curvature, smooth.take(members)
        if (k, factor) not in self._penalised:
            self._penalised[k, factor] = rest.with_diagonal(rho, family.hedged)
        programs = self._penalised[k, factor].take(members)
        programs = programs.with_added_cost(w + smooth.times(z) - rho * z, family.hedged)
        solver = self._solvers.setdefault((k, factor), Solver(self.settings))
        expected = [Status.INACCURATE, Status.FAILED] if tolerance else []
        found = solver.solve(programs, expected, members, MilpLimits(abs_gap=tolerance))
        x = found.x[:, family.hedged]
        y = w + rho * (x - z) - smooth.times(x - z)
        pairs.x[rows, :used], pairs.y[rows, :used] = x, y
        pairs.solutions[rows, : programs.columns], pairs.status[rows] = found.x, found.status
        # The verified bound is of the objective linearised at x, which makes −y an ε-subgradient.
        is_loose = (found.status != Status.OPTIMAL) & bool(tolerance)
        pairs.errors[rows] = errors = np.where(is_loose, found.objective - found.bound, 0.0)
        return rows[is_loose & ~(errors <= self._sigma * ((x - z) * (y - w)).sum(axis=1))]


def _split_smooth(family: Family, forward: bool) -> tuple[Programs, SparseStack]:
    """The programs less their quadratic terms in hedged columns alone, and those terms.

    Terms that others tie to the remaining columns stay, so that both parts are convex.
    """
    programs, shape = family.programs, (len(family.hedged),) * 2
    if not (forward and programs.is_quadratic):
        return programs, SparseStack.from_entries(shape)
    from scipy.sparse.csgraph import connected_components  # slow to load

    rows, columns, values = programs.hessian.entries
    pattern = programs.hessian.with_values(np.ones((1, len(rows)))).member(0)
    blocks = connected_components(pattern, directed=False)[1]
    is_smooth = ~np.isin(blocks[rows], np.delete(blocks, family.hedged))
    kept = rows[~is_smooth], columns[~is_smooth], values[:, ~is_smooth]
    moved = (np.searchsorted(family.hedged, index[is_smooth]) for index in (rows, columns))
    return (
        replace(programs, hessian=SparseStack.from_entries(programs.hessian.shape, kept)),
        SparseStack.from_entries(shape, (next(moved), next(moved), values[:, is_smooth])),
    )
