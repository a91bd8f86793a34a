"""Each bundle's whole MILP, under changing multipliers.

While a bundle's feasible set stays the same, its past solutions are starts for later solves, and
its last bound still holds, less the most that the change of multipliers could gain.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats, Ints, rows_of
from distsp.certificate.verdicts import UnboundedIfFeasible
from distsp.programs.batch import Programs
from distsp.solvers.interface import MilpLimits, Status
from distsp.subproblems.bundle_solver import BundleSolver
from distsp.subproblems.bundles import Bundles, Family

KEPT_SOLUTIONS = 8  # of each bundle; each takes as much memory as a policy
PREPARED_COLUMNS = 2**19  # columns of the bundles that are prepared between looks at the clock


class Vertices(NamedTuple):
    """The best known solution of each of a rank's bundles under some multipliers."""

    w: Floats
    points: Floats  # the hedged columns
    costs: Floats  # without the multipliers; inf where there is no solution
    bounds: Floats  # on the optimum with the multipliers

    @property
    def values(self) -> Floats:
        return self.costs + (self.w * self.points).sum(axis=1)


class BundleMilps:
    def __init__(self, bundles: Bundles, carries_bounds: bool = True) -> None:
        self._carries_bounds = carries_bounds
        self._bundles, self._solver = bundles, BundleSolver(bundles)
        self.x = np.zeros((len(bundles.own), bundles.width))  # each bundle's latest solution
        self.reach = 1.0  # the size of the hedged columns so far, the same on all ranks
        self.kept = np.empty((len(bundles.own), KEPT_SOLUTIONS, bundles.width))
        with bundles.comm.within_time():  # this may be gigabytes
            for rows in np.array_split(self.kept, 1 + self.kept.size // PREPARED_COLUMNS):
                rows[:] = np.nan
        self._last_w, self._last_bounds = bundles.zeros(), np.full(len(bundles.own), -np.inf)
        self.is_infeasible = np.zeros(len(bundles.own), bool)  # by the last solve

    def start_from(self, w: Floats, x: Floats | None, bounds: Floats | None) -> None:
        """Take solutions and bounds from elsewhere, for feasible sets that have changed."""
        self._last_w, self.is_infeasible[:] = w.copy(), False
        self._last_bounds = np.full(len(w), -np.inf) if bounds is None else bounds.copy()
        self.kept[:, 0] = np.nan if x is None else x

    def forget(self, is_lost: Callable[[Floats], Bools]) -> None:
        """Drop solutions, by a test of their hedged columns as bundles × slots × columns."""
        tables = [self._bundles.table(self._bundles.unpadded(x)) for x in self.kept.swapaxes(0, 1)]
        self.kept[is_lost(np.stack(tables, axis=1))] = np.nan

    def sweep(self, w: Floats, limits: MilpLimits) -> tuple[Vertices, set[Status]]:
        bundles, (costs, bounds) = self._bundles, np.zeros((2, len(w)))
        for family in bundles.families:
            count, step = family.programs.count, max(1, PREPARED_COLUMNS // family.programs.columns)
            for members in np.split(np.arange(count), range(step, count, step)):
                if self._solver.has_time():
                    at = family.positions[members]
                    costs[at], bounds[at] = self.solve(family, members, w[at], limits)
        statuses, points = self.agree(has_milps=True), bundles.table(bundles.unpadded(self.x))
        self.widen(points[np.isfinite(bounds)])
        return Vertices(w, points, costs, bounds), statuses

    def solve(
        self, family: Family, members: Ints, w: Floats, limits: MilpLimits
    ) -> tuple[Floats, Floats]:
        """The members' costs and bounds. Their solutions go to `x`."""
        at, w = family.positions[members], w[:, : len(family.hedged)]
        programs = family.programs.take(members)
        priced = programs.with_added_cost(w, family.hedged)
        values, bounds = self._kept_values(at, priced), self._carried_bounds(family, members, w)
        x = self.kept[at, values.argmin(axis=1), : programs.columns]
        is_settled = values.min(axis=1) <= bounds + (limits.abs_gap or 0.0)
        due = np.flatnonzero(~(is_settled & self._carries_bounds))
        self._bundles.comm.timers.counts["full_milps"] += len(due)
        box, limits = (family.hedged, self.reach), replace(limits, starts=x[due])
        batch = family, members[due], priced.take(due)
        found = self._solver.solve_within_reach(*batch, box, (), limits)
        self._last_w[at[due], : len(family.hedged)] = w[due]
        self._last_bounds[at[due]] = found.bound
        self.is_infeasible[at[due]] = found.status == Status.INFEASIBLE
        bounds[due] = np.maximum(bounds[due], found.bound)
        is_better = found.objective < values.min(axis=1)[due]
        better = due[is_better]
        x[better] = found.x[is_better]
        self.kept[at[better], values[better].argmax(axis=1), : programs.columns] = x[better]
        self.x[at, : programs.columns] = np.nan_to_num(x)
        return np.where(np.isnan(x).any(axis=1), np.inf, programs.objective_at(x)), bounds

    def agree(self, has_milps: bool = False) -> set[Status]:
        """End a round of solves on all ranks together."""
        statuses = self._solver.agree(has_milps)
        if Status.UNBOUNDED in statuses and self._bundles.comm.any(self._solver.has_free_ray):
            raise UnboundedIfFeasible
        return statuses

    def widen(self, points: Floats) -> None:
        self.reach = max(self.reach, self._bundles.comm.largest(points))

    def best_kept(self, w: Floats, count: int) -> list[Floats]:
        """Each bundle's best known solution under the multipliers, its second best and so on."""
        bundles, values = self._bundles, np.zeros(self.kept.shape[:2])
        for family, priced in zip(bundles.families, bundles.with_multipliers(w), strict=True):
            values[family.positions] = self._kept_values(family.positions, priced)
        order = values.argsort(axis=1, kind="stable").T[:count]
        return [self.kept[np.arange(len(values)), slots] for slots in order]

    def _kept_values(self, at: Ints, priced: Programs) -> Floats:
        kept = self.kept[at, :, : priced.columns].transpose(1, 0, 2)
        values = np.column_stack([priced.objective_at(x) for x in kept])
        return np.where(np.isnan(values), np.inf, values)

    def _carried_bounds(self, family: Family, members: Ints, w: Floats) -> Floats:
        at, sides = family.positions[members], (family.programs.lower, family.programs.upper)
        change = w - self._last_w[at, : len(family.hedged)]
        lower, upper = (rows_of(side, members)[:, family.hedged] for side in sides)
        corner = np.where(change > 0, lower, np.where(change < 0, upper, 0.0))
        return self._last_bounds[at] + (change * corner).sum(axis=1)
