"""The cost table: bounds on each bundle's cost at every decision of a small integer first stage.

With the first stage fixed, a bundle's LP is cheap, and its MILP far cheaper than with that free.
The LP's Benders cut bounds the cost at all other decisions too.
"""

import math
from dataclasses import replace

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.certificate.verdicts import UnboundedIfFeasible
from distsp.cuts.cut_pool import tangents
from distsp.cuts.dual_sharing import RowLimits, rows_in_common
from distsp.parallel.snapshot import Snapshot
from distsp.problem.model import CompiledProblem
from distsp.programs.assemble import node_program
from distsp.programs.batch import Programs
from distsp.programs.derived import elastic
from distsp.solvers.interface import MilpLimits, Solutions, Status
from distsp.solvers.solver import solve_auxiliary
from distsp.solvers.verify import rows_hold
from distsp.sparse import SparseStack
from distsp.subproblems.bundle_solver import BundleSolver
from distsp.subproblems.bundles import Bundles, Family, hedged_columns

# With more decisions, applying a cut costs more than its LP. The entries then take 140 MB a rank.
MAX_DECISIONS, MAX_ENTRIES_A_RANK = 2**16, 2**23
FIRST_PROBES, PROBE_GROWTH = 8, 3  # LPs at an entry, on all ranks; then, for each one solved
MOST_SHARED = 128  # dual solutions of one probe, which all ranks reduce in one buffer
CACHED_ENTRIES = 2**15  # of the table, updated at once so that they stay in the cache
INWARDS = 1e-3  # an LP solved just inside the box has the least steep of the corner's duals
VIOLATION = 1e-4  # of rows: well above what the solvers' tolerances could fake


def few_decisions(problem: CompiledProblem, bundles_a_rank: float) -> Floats | None:
    """Every value that the first stage's hedged columns can take, if a table can hold them."""
    hedged, root = hedged_columns(problem, 0), problem.first_scenario[0]
    lower, upper = np.ceil(root.lower[0, hedged]), np.floor(root.upper[0, hedged])
    sizes, is_integer = upper - lower + 1, problem.stages[0].integer[hedged].all()
    if problem.is_quadratic or not (len(hedged) and is_integer and (sizes >= 1).all()):
        return None
    if np.log2(sizes).sum() > math.log2(MAX_DECISIONS):
        return None
    shape, own = sizes[sizes > 1].astype(int), node_program(problem, 0, 0)
    points = np.tile(lower, (math.prod(shape), 1))
    points[:, sizes > 1] += np.indices(shape).reshape(len(shape), len(points)).T
    rows, columns, values = own.matrix.entries
    is_hedged = np.isin(columns, hedged)
    is_decided = ~np.isin(np.arange(own.rows), rows[~is_hedged])
    entries = rows[is_hedged], np.searchsorted(hedged, columns[is_hedged]), values[:, is_hedged]
    least = np.where(is_decided, own.row_lower, -np.inf)
    most = np.where(is_decided, own.row_upper, np.inf)
    matrix = SparseStack((own.rows, len(sizes)), *entries)
    points = points[rows_hold(matrix, points, least, most, 1.0)]
    return points if 0 < len(points) * bundles_a_rank <= MAX_ENTRIES_A_RANK else None


class CostTable:
    """An *entry* is a place among the `points`. `lower` and `upper` are bundles × entries."""

    def __init__(self, bundles: Bundles, points: Floats) -> None:
        self.bundles, self.points, self._centre = bundles, points, points.mean(axis=0)
        self._lps, self._milps = (BundleSolver(bundles, shares_warm_starts=True) for _ in range(2))
        shape = len(bundles.own), len(points)
        self.lower, self.upper = np.full(shape, -np.inf), np.full(shape, np.inf)
        self.is_relaxed = np.zeros(shape, bool)  # whether the entry's LP has been solved
        self._shared_rows = rows_in_common([f.programs for f in bundles.families], bundles.comm)
        self.description = f"costs kept for {len(points):,} first-stage decisions"

    @classmethod
    def of(cls, bundles: Bundles) -> "CostTable | None":
        """The table, or None unless the bundles share the root alone, and that has few
        decisions."""
        share = bundles.bundling.count / bundles.comm.size
        points = few_decisions(bundles.problem, share) if bundles.depth == 1 else None
        return None if points is None else cls(bundles, points)

    def probe(self, entry: int) -> None:
        """Solve more of the LPs at one entry, on all ranks together. Under dual sharing a few LPs
        usually rule the entry out, so their number starts small and grows."""
        vertices: list[Floats] | None = [] if self._shared_rows else None
        for family in self.bundles.families:
            members = np.flatnonzero(~self.is_relaxed[family.positions, entry])
            if self._shared_rows and len(members):
                first = math.ceil(FIRST_PROBES / self.bundles.comm.size)
                count = max(first, PROBE_GROWTH * (family.programs.count - len(members)))
                members = members[:: max(1, len(members) // count)]
            self.relax(family, members, np.full(len(members), entry), vertices)
        if vertices is not None:
            self._share(vertices, self.points[entry])
        self.agree()

    def relax(
        self, family: Family, members: Ints, entries: Ints, vertices: list[Floats] | None = None
    ) -> None:
        """Solve each member's LP at its entry, and apply the cut to all its entries."""
        where, points = (family.positions[members], entries), self.points[entries]
        failed = self._cut(family, members, points + INWARDS * (self._centre - points), vertices)
        members, points = members[failed], points[failed]
        if (failed := self._cut(family, members, points)).any():
            programs = elastic(_fixed(family, members[failed], points[failed]))
            found = solve_auxiliary(programs, self.bundles.settings)
            at = family.positions[members[failed]]
            violations = self._heights(_cuts(family, programs, found, points[failed]))
            self.lower[at] = np.where(violations > VIOLATION, np.inf, self.lower[at])
        self.is_relaxed[where] = self.bundles.settings.seconds_left > 0  # or some were not solved

    def solve(self, family: Family, members: Ints, entries: Ints, limits: MilpLimits) -> Solutions:
        """Solve each member's MILP at its entry."""
        where = (family.positions[members], entries)
        programs = _fixed(family, members, self.points[entries])
        found = self._milps.solve(family, members, programs, (), limits)
        bounds = np.where(found.status == Status.INFEASIBLE, np.inf, found.bound)
        self.lower[where] = np.maximum(self.lower[where], bounds)
        self.upper[where] = np.minimum(self.upper[where], found.objective)
        return found

    def agree(self, has_milps: bool = False) -> None:
        """End a round of solves on all ranks together."""
        self._lps.agree(has_milps)
        if Status.UNBOUNDED in self._milps.agree():
            raise UnboundedIfFeasible

    def save(self, snapshot: Snapshot) -> None:
        snapshot.keep_rows(table_lower=self.lower, table_upper=self.upper)
        snapshot.keep_rows(table_relaxed=self.is_relaxed.astype(float))

    def restore(self, snapshot: Snapshot) -> None:
        if "table_lower" in snapshot:
            self.lower, self.upper = snapshot["table_lower"], snapshot["table_upper"]
            self.is_relaxed = snapshot["table_relaxed"] > 0

    def _cut(
        self, family: Family, members: Ints, points: Floats, vertices: list[Floats] | None = None
    ) -> Bools:
        """Apply the LPs' cuts, and add to any `vertices`. Returns which LPs seem infeasible."""
        if not len(members):
            return np.zeros(0, bool)
        programs = replace(_fixed(family, members, points), integer=family.programs.integer & False)
        found = self._lps.solve(family, members, programs, [Status.INFEASIBLE, Status.UNBOUNDED])
        at, cuts = family.positions[members], _cuts(family, programs, found, points)
        self.lower[at] = np.maximum(self.lower[at], self._heights(cuts))
        if vertices is not None:
            vertices.extend(RowLimits(programs).vertices(found.duals, cuts))
        return found.status == Status.INFEASIBLE

    def _share(self, own: list[Floats], point: Floats) -> None:
        """Give each bundle the best cut at the point from all ranks' vertices. With its own
        vertices alone, each rank would solve as many LPs as a single one does."""
        comm, slots = self.bundles.comm, np.zeros((MOST_SHARED, 2 + self._shared_rows + len(point)))
        for slot, vertex in zip(comm.share_of(MOST_SHARED), own, strict=False):
            slots[slot] = np.append(1.0, vertex)
        slots = comm.reduce(slots)
        vertices = slots[slots[:, 0] > 0, 1:]
        rises = vertices[:, 1 + self._shared_rows :] @ (self.points - point).T
        step = max(1, CACHED_ENTRIES // len(self.points))
        for family in self.bundles.families if len(vertices) else ():
            chosen, heights = RowLimits(family.programs).best(vertices, point)
            for some in (slice(first, first + step) for first in range(0, len(chosen), step)):
                shared, at = rises[chosen[some]], family.positions[some]
                shared += heights[some, None]
                self.lower[at] = np.maximum(self.lower[at], shared, out=shared)

    def _heights(self, cuts: Floats) -> Floats:
        return cuts[:, :1] + cuts[:, 1:] @ self.points.T


def _cuts(family: Family, programs: Programs, found: Solutions, points: Floats) -> Floats:
    """The slopes of a dual bound in fixed columns are their reduced costs."""
    slopes = (programs.cost - programs.matrix.transposed_times(found.duals))[:, family.hedged]
    return tangents(points, found.bound, slopes)


def _fixed(family: Family, members: Ints, points: Floats) -> Programs:
    programs, integer = family.programs.take(members), family.programs.integer.copy()
    # Bounds that all members share let one basis serve many of them.
    is_shared = len(programs.lower) == len(programs.upper) == 1 and (points == points[:1]).all()
    points = points[:1] if is_shared else points
    shape, sides = (len(points), programs.columns), (programs.lower, programs.upper)
    lower, upper = (np.array(np.broadcast_to(side, shape)) for side in sides)
    lower[:, family.hedged] = upper[:, family.hedged] = points
    integer[family.hedged] = False
    return replace(programs, lower=lower, upper=upper, integer=integer)
