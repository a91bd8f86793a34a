"""What each bundle costs at every decision of a small integer root, as far as that is known.

With the root fixed, a bundle's LP is cheap and its MILP far cheaper than with the root free. An
LP's duals bound the cost at all other decisions too, and none of it depends on the prices. So a
bundle is solved by looking up its best entry, and refining that entry until it stays the best.
"""

import math
from dataclasses import replace

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.certificate.verdicts import UnboundedIfFeasible
from distsp.cuts.borrowing import best_lenders, own_terms, rows_in_common
from distsp.cuts.feasibility import node_program
from distsp.parallel.load_balancing import Move
from distsp.parallel.snapshot import Snapshot
from distsp.problem.derived import elastic
from distsp.problem.programs import Programs
from distsp.problem.sparse import SparseStack
from distsp.solvers.interface import MilpLimits, Solutions, Status
from distsp.solvers.solver import solve_auxiliary
from distsp.solvers.verify import rows_hold
from distsp.subproblems.bundle_milps import BundleMilps
from distsp.subproblems.bundle_solver import LocalSolves, Vertices
from distsp.subproblems.bundles import Bundles, Family
from distsp.subproblems.stolen_solves import steal_work

MAX_DECISIONS, MAX_ENTRIES_A_RANK = 2**16, 2**23
# Where the LPs are too weak to single out a decision in this many solves, the whole MILP does.
MAX_LPS, MAX_MILPS = 400, 16
FIRST_PROBES, PROBE_GROWTH = 8, 3  # LPs at an entry, on all ranks; then, for each one solved
MOST_LENDERS = 128  # in one probe, on all ranks
CACHED_ENTRIES = 2**15  # of the table, updated at once so that they stay in the cache
INWARDS = 1e-3  # an LP solved just inside the box has the least steep of the corner's duals
VIOLATION = 1e-4  # of rows: well above what the solvers' tolerances could fake


def root_decisions(bundles: Bundles) -> Floats | None:
    """Every value that the hedged columns can take, if they are few and all at the root."""
    problem = bundles.problem
    if bundles.depth != 1 or problem.is_quadratic or not len(bundles.hedged):
        return None
    root = node_program(problem, 0, 0, np.zeros((0, problem.stages[0].columns + 1)))
    own = root.at(np.zeros((1, 0)))
    lower, upper = np.ceil(own.lower[0, bundles.hedged]), np.floor(own.upper[0, bundles.hedged])
    sizes = upper - lower + 1
    if not problem.stages[0].integer[bundles.hedged].all() or not (sizes >= 1).all():
        return None
    if np.log2(sizes).sum() > math.log2(MAX_DECISIONS):
        return None
    shape = sizes[sizes > 1].astype(int)
    points = np.tile(lower, (math.prod(shape), 1))
    points[:, sizes > 1] += np.indices(shape).reshape(len(shape), len(points)).T
    rows, columns, values = own.matrix.entries
    is_hedged = np.isin(columns, bundles.hedged)
    is_decided = ~np.isin(np.arange(own.rows), rows[~is_hedged])
    entries = rows[is_hedged], np.searchsorted(bundles.hedged, columns[is_hedged])
    matrix = SparseStack((own.rows, len(sizes)), *entries, values[:, is_hedged])
    row_lower = np.where(is_decided, own.row_lower, -np.inf)
    row_upper = np.where(is_decided, own.row_upper, np.inf)
    points = points[rows_hold(matrix, points, row_lower, row_upper, 1.0)]
    entries_a_rank = len(points) * bundles.bundling.count / bundles.comm.size
    return points if 0 < entries_a_rank <= MAX_ENTRIES_A_RANK else None


class CostTable:
    def __init__(self, bundles: Bundles, points: Floats, milps: BundleMilps) -> None:
        self._bundles, self.points, self._milps = bundles, points, milps
        self._centre = points.mean(axis=0)
        self._lps, self._fixed = LocalSolves(bundles, alike=True), LocalSolves(bundles)
        shape = len(bundles.own), len(points)
        self.lower, self.upper = np.full(shape, -np.inf), np.full(shape, np.inf)
        self.is_relaxed = np.zeros(shape, bool)  # whether the entry's LP has been solved
        self._lent_rows = rows_in_common(
            [family.programs for family in bundles.families], bundles.comm
        )

    def sweep(self, multipliers: Floats, effort: MilpLimits) -> tuple[Vertices, set[Status]]:
        bundles = self._bundles
        for family in bundles.families:
            self._settle(family, multipliers, effort)
        steal_work(bundles)
        statuses = self.agree()
        charges = multipliers @ self.points.T
        best, bounds = (self.upper + charges).argmin(axis=1), (self.lower + charges).min(axis=1)
        if bundles.comm.any((bounds == np.inf).any()):
            statuses.add(Status.INFEASIBLE)
        costs = self.upper[np.arange(len(best)), best]
        return Vertices(multipliers, self.points[best], costs, bounds), statuses

    def probe(self, entry: int) -> None:
        """Solve more of the LPs at one entry. Where bundles can borrow each other's duals, a few
        LPs usually rule the entry out, so their number starts small and grows. All ranks call this
        together."""
        loans: list[Floats] | None = [] if self._lent_rows else None
        for family in self._bundles.families:
            members = np.flatnonzero(~self.is_relaxed[family.positions, entry])
            if self._lent_rows and len(members):
                first = math.ceil(FIRST_PROBES / self._bundles.comm.size)
                count = max(first, PROBE_GROWTH * (family.programs.count - len(members)))
                members = members[:: max(1, len(members) // count)]
            self.relax(family, members, np.full(len(members), entry), loans)
        if loans is not None:
            self._borrow(loans, entry)

    def relax(
        self, family: Family, members: Ints, entries: Ints, loans: list[Floats] | None = None
    ) -> None:
        """Solve each member's LP at its entry, and apply the cut to all its entries."""
        where, points = (family.positions[members], entries), self.points[entries]
        failed = self._cut(family, members, points + INWARDS * (self._centre - points), loans)
        members, points = members[failed], points[failed]
        failed = self._cut(family, members, points)
        if failed.any():
            programs = elastic(_fixed(family, members[failed], points[failed]))
            found = solve_auxiliary(programs, self._bundles.settings)
            at = family.positions[members[failed]]
            violations = self._heights(_tangents(family, programs, found, points[failed]))
            self.lower[at] = np.where(violations > VIOLATION, np.inf, self.lower[at])
        self.is_relaxed[where] = self._bundles.settings.seconds_left > 0  # or some were not solved

    def solve(self, family: Family, members: Ints, entries: Ints, effort: MilpLimits) -> Solutions:
        """Solve each member's MILP at its entry."""
        where = family.positions[members], entries
        programs = _fixed(family, members, self.points[entries])
        found = self._fixed.solve(family, members, programs, (), effort)
        bounds = np.where(found.status == Status.INFEASIBLE, np.inf, found.bound)
        self.lower[where] = np.maximum(self.lower[where], bounds)
        self.upper[where] = np.minimum(self.upper[where], found.objective)
        return found

    def agree(self) -> set[Status]:
        """Ends a round of solves. All ranks call this together."""
        self._lps.agree()
        if Status.UNBOUNDED in self._fixed.agree():
            raise UnboundedIfFeasible
        return self._milps.agree()

    def move(self, moved: Move) -> None:
        self.lower, self.upper = moved(self.lower), moved(self.upper)
        self.is_relaxed = moved(self.is_relaxed.astype(float)) > 0

    def save(self, snapshot: Snapshot) -> None:
        snapshot.keep_rows(table_lower=self.lower, table_upper=self.upper)
        snapshot.keep_rows(table_relaxed=self.is_relaxed.astype(float))

    def restore(self, snapshot: Snapshot) -> None:
        if "table_lower" in snapshot:
            self.lower, self.upper = snapshot["table_lower"], snapshot["table_upper"]
            self.is_relaxed = snapshot["table_relaxed"] > 0

    def _settle(self, family: Family, multipliers: Floats, effort: MilpLimits) -> None:
        """Refine each member's lowest entry, until one that has a solution is near enough."""
        members = np.arange(family.programs.count)
        charges = multipliers[family.positions] @ self.points.T
        known = (self.upper[family.positions] + charges).min(axis=1)
        lps, milps = np.zeros((2, len(members)), int)
        is_hard, is_solved = np.zeros(len(members), bool), np.zeros(charges.shape, bool)
        gap, abs_gap = effort.gaps(self._bundles.settings)
        while len(members) and self._bundles.settings.seconds_left > 0:
            at = family.positions[members]
            values = self.lower[at] + charges[members]
            entries, bounds, best = values.argmin(axis=1), values.min(axis=1), known[members]
            slack = np.maximum(abs_gap, gap * np.abs(np.where(np.isfinite(best), best, 0.0)))
            is_open, is_repeat = best > bounds + slack, is_solved[members, entries]
            is_spent = (lps[members] >= MAX_LPS) | (milps[members] >= MAX_MILPS)
            is_stuck = is_repeat & (np.isinf(best) | np.isinf(bounds))
            is_hard[members] = is_open & (is_spent | is_stuck)
            is_open &= ~is_repeat & ~is_spent
            is_new = is_open & ~self.is_relaxed[at, entries]
            self.relax(family, members[is_new], entries[is_new])
            lps[members[is_new]] += 1
            again = members[is_open & ~is_new], entries[is_open & ~is_new]
            values = self.solve(family, *again, effort).objective + charges[again]
            known[again[0]], is_solved[again] = np.minimum(known[again[0]], values), True
            milps[again[0]] += 1
            members = members[is_open]
        is_hard[members] = True  # out of time, which the solver then reports
        self._solve_whole(family, np.flatnonzero(is_hard), multipliers, effort)

    def _solve_whole(
        self, family: Family, members: Ints, multipliers: Floats, effort: MilpLimits
    ) -> None:
        at = family.positions[members]
        costs, bounds = self._milps.solve(family, members, multipliers[at], effort)
        self.lower[at] = np.maximum(
            self.lower[at], bounds[:, None] - multipliers[at] @ self.points.T
        )
        for position, cost in zip(at, costs, strict=True):
            same = (self.points == self._milps.x[position, family.hedged]).all(axis=1)
            self.upper[position, same] = np.minimum(self.upper[position, same], cost)

    def _cut(
        self, family: Family, members: Ints, points: Floats, loans: list[Floats] | None = None
    ) -> Bools:
        """Returns which of the LPs seem infeasible. A loan is duals, then their cut less its own
        terms."""
        if not len(members):
            return np.zeros(0, bool)
        programs = _fixed(family, members, points)
        programs = replace(programs, integer=np.zeros(programs.columns, bool))
        found = self._lps.solve(family, members, programs, [Status.INFEASIBLE, Status.UNBOUNDED])
        at, cuts = family.positions[members], _tangents(family, programs, found, points)
        self.lower[at] = np.maximum(self.lower[at], self._heights(cuts))
        if loans is not None:
            cuts[:, 0] -= own_terms(programs, found.duals)
            loans.extend(np.hstack([found.duals, cuts])[np.isfinite(found.bound)])
        return found.status == Status.INFEASIBLE

    def _borrow(self, loans: list[Floats], entry: int) -> None:
        """From all ranks. With its own duals alone, each would solve as many LPs as one rank."""
        comm, point = self._bundles.comm, np.append(1.0, self.points[entry])
        slots = np.zeros((MOST_LENDERS, 1 + self._lent_rows + len(point)))
        for slot, loan in zip(comm.share_of(MOST_LENDERS), loans, strict=False):
            slots[slot, 0], slots[slot, 1:] = 1.0, loan
        slots = comm.reduce(slots)
        duals, cuts = np.split(slots[slots[:, 0] > 0, 1:], [self._lent_rows], axis=1)
        heights, step = self._heights(cuts), max(1, CACHED_ENTRIES // len(self.points))
        for family in self._bundles.families if len(cuts) else ():
            lenders, terms = best_lenders(family.programs, duals, cuts @ point)
            for first in range(0, len(lenders), step):
                some = slice(first, first + step)
                lent, at = heights[lenders[some]], family.positions[some]
                lent += terms[some, None]
                self.lower[at] = np.maximum(self.lower[at], lent, out=lent)

    def _heights(self, cuts: Floats) -> Floats:
        return cuts[:, :1] + cuts[:, 1:] @ self.points.T


def _tangents(family: Family, programs: Programs, found: Solutions, at: Floats) -> Floats:
    """Intercept, then slopes. A dual bound's slopes in fixed columns are their reduced costs."""
    slopes = (programs.cost - programs.matrix.transposed_times(found.duals))[:, family.hedged]
    return np.column_stack([found.bound - (slopes * at).sum(axis=1), slopes])


def _fixed(family: Family, members: Ints, points: Floats) -> Programs:
    programs = family.programs.take(members)
    # Bounds that all members share let one basis serve many of them.
    is_shared = len(programs.lower) == len(programs.upper) == 1 and (points == points[:1]).all()
    points = points[:1] if is_shared else points
    lower, upper = (
        np.array(np.broadcast_to(limits, (len(points), programs.columns)))
        for limits in (programs.lower, programs.upper)
    )
    lower[:, family.hedged] = upper[:, family.hedged] = points
    integer = programs.integer.copy()
    integer[family.hedged] = False
    return replace(programs, lower=lower, upper=upper, integer=integer)
