"""Each bundle's whole MILP, under changing prices.

A bundle's feasible set never changes. So its past solutions are starts for later solves, and its
last bound still holds, less the most that the change of prices could gain.
"""

from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints, rows_of
from distsp.certificate.verdicts import UnboundedIfFeasible
from distsp.parallel.load_balancing import Move
from distsp.problem.programs import Programs
from distsp.solvers.interface import MilpLimits, Status
from distsp.subproblems.bundle_solver import LocalSolves, Vertices
from distsp.subproblems.bundles import Bundles, Family
from distsp.subproblems.stolen_solves import steal_work

KEPT_SOLUTIONS = 8
CHUNK_ENTRIES = 2**19  # columns of the bundles that are prepared between looks at the clock


class BundleMilps:
    def __init__(self, bundles: Bundles) -> None:
        self._bundles, self._solves = bundles, LocalSolves(bundles)
        self.x = np.zeros((len(bundles.own), bundles.width))  # each bundle's latest solution
        self.reach = 1.0  # the size of the hedged columns so far, the same on all ranks
        self._kept = np.empty((len(bundles.own), KEPT_SOLUTIONS, bundles.width))
        with bundles.comm.within_time():  # this may be gigabytes
            for rows in np.array_split(self._kept, 1 + self._kept.size // CHUNK_ENTRIES):
                rows[:] = np.nan
        self._last_multipliers, self._last_bounds = (
            bundles.zeros(),
            np.full(len(bundles.own), -np.inf),
        )

    def sweep(self, multipliers: Floats, effort: MilpLimits) -> tuple[Vertices, set[Status]]:
        bundles = self._bundles
        costs, bounds = np.zeros((2, len(bundles.own)))
        for family in bundles.families:
            count, step = family.programs.count, max(1, CHUNK_ENTRIES // family.programs.columns)
            for start in range(0, count, step):
                members = np.arange(start, min(start + step, count))
                if self._solves.has_time():
                    at = family.positions[members]
                    costs[at], bounds[at] = self.solve(family, members, multipliers[at], effort)
        steal_work(bundles)
        statuses = self.agree()
        points = bundles.hedged_part(self.x)
        self.widen(points[np.isfinite(bounds)])
        return Vertices(multipliers, points, costs, bounds), statuses

    def solve(
        self, family: Family, members: Ints, multipliers: Floats, effort: MilpLimits
    ) -> tuple[Floats, Floats]:
        """The members' costs and bounds. Their solutions go to `x`."""
        at, multipliers = family.positions[members], multipliers[:, : len(family.hedged)]
        programs = family.programs.take(members)
        priced = programs.with_added_cost(multipliers, family.hedged)
        values = self._kept_values(at, priced)
        x = self._kept[at, values.argmin(axis=1), : programs.columns]
        bounds = self._carried_bounds(family, members, multipliers)
        due = np.flatnonzero(~(values.min(axis=1) <= bounds + (effort.abs_gap or 0.0)))
        self._bundles.comm.timers.counts["full_milps"] += len(due)
        members, priced = members[due], priced.take(due)
        found = self._solves.solve(family, members, priced, (), replace(effort, starts=x[due]))
        self._last_multipliers[at[due], : len(family.hedged)] = multipliers[due]
        self._last_bounds[at[due]] = found.bound
        bounds[due] = np.maximum(bounds[due], found.bound)
        self._solves.box(family, members, priced, found, family.hedged, self.reach, effort)
        is_better = found.objective < values.min(axis=1)[due]
        better = due[is_better]
        x[better] = found.x[is_better]
        self._kept[at[better], values[better].argmax(axis=1), : programs.columns] = x[better]
        self.x[at, : programs.columns] = np.nan_to_num(x)
        return np.where(np.isnan(x).any(axis=1), np.inf, programs.objective_at(x)), bounds

    def agree(self) -> set[Status]:
        """Ends a round of solves. All ranks call this together."""
        statuses = self._solves.agree()
        if Status.UNBOUNDED in statuses and self._bundles.comm.any(self._solves.has_free_ray):
            raise UnboundedIfFeasible
        return statuses

    def widen(self, points: Floats) -> None:
        largest = self._bundles.comm.reduce(np.abs(points).max(initial=0.0), "max")
        self.reach = max(self.reach, float(largest))

    def keep(self, x: Floats) -> None:
        """A solution for each bundle that was found elsewhere."""
        self._kept[:, 0] = x

    def best_kept(self, multipliers: Floats, count: int) -> list[Floats]:
        """Each bundle's best known solution under the prices, its second best and so on."""
        bundles = self._bundles
        values = np.zeros(self._kept.shape[:2])
        for family, priced in zip(bundles.families, bundles.priced(multipliers), strict=True):
            values[family.positions] = self._kept_values(family.positions, priced)
        order = values.argsort(axis=1, kind="stable").T[:count]
        return [self._kept[np.arange(len(values)), slots] for slots in order]

    def move(self, moved: Move) -> None:
        self.x, self._kept = moved(self.x), moved(self._kept)
        self._last_multipliers, self._last_bounds = (
            moved(self._last_multipliers),
            moved(self._last_bounds),
        )

    def _kept_values(self, at: Ints, priced: Programs) -> Floats:
        kept = self._kept[at, :, : priced.columns].transpose(1, 0, 2)
        values = np.column_stack([priced.objective_at(x) for x in kept])
        return np.where(np.isnan(values), np.inf, values)

    def _carried_bounds(self, family: Family, members: Ints, multipliers: Floats) -> Floats:
        at, programs = family.positions[members], family.programs
        change = multipliers - self._last_multipliers[at, : len(family.hedged)]
        lower, upper = (
            rows_of(limits, members)[:, family.hedged]
            for limits in (programs.lower, programs.upper)
        )
        corner = np.where(change > 0, lower, np.where(change < 0, upper, 0.0))
        return self._last_bounds[at] + (change * corner).sum(axis=1)
