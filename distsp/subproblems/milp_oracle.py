"""The MILP oracle: each bundle's best vertex under given multipliers, and the bound they prove."""

import math

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.culprit import infeasibility
from distsp.errors import Breakdown
from distsp.parallel.snapshot import Snapshot
from distsp.solvers.interface import MilpLimits, Status
from distsp.subproblems.bundle_milps import BundleMilps, Vertices
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.cost_table import CostTable
from distsp.subproblems.lagrangian import LagrangianBound, LagrangianRelaxation
from distsp.subproblems.table_sweep import table_sweep


class MilpOracle:
    def __init__(self, bundles: Bundles, spares_milps: bool = True) -> None:
        self._bundles, self.relaxation = bundles, LagrangianRelaxation(bundles)
        self.milps = BundleMilps(bundles, carries_bounds=spares_milps)
        self.table = CostTable.of(bundles) if spares_milps else None
        # The last multipliers under which all bundles had bounds, and those bounds.
        self.proof = bundles.zeros(), np.full(len(bundles.own), -np.inf)
        self.unbounded_at: Floats | None = None  # the last multipliers, if some bundle had a ray
        self.best_bound = -math.inf

    def vertices(self, w: Floats, limits: MilpLimits) -> Vertices:
        bundles, table, milps = self._bundles, self.table, self.milps
        found, statuses = table_sweep(table, milps, w, limits) if table else milps.sweep(w, limits)
        suspects = bundles.scenarios_of(np.isinf(found.costs))
        if not bundles.comm.any(suspects):
            self.unbounded_at = w if Status.UNBOUNDED in statuses else None
            return found
        if Status.INFEASIBLE not in statuses:
            raise Breakdown("no route could solve a bundle's MILP")
        raise infeasibility(bundles.problem, suspects, bundles.settings, bundles.comm)

    def bound(self, w: Floats, limits: MilpLimits) -> tuple[Vertices, LagrangianBound]:
        """Solve under the multipliers less their mean, which is all that a bound needs."""
        found = self.vertices(w - self._bundles.consensus.mean(w), limits)
        bound = LagrangianBound.of(self._bundles, found.w, found.bounds)
        self.best_bound = max(self.best_bound, bound.value)
        self.proof = (found.w, found.bounds) if self.unbounded_at is None else self.proof
        return found, bound

    def save(self, snapshot: Snapshot) -> None:
        snapshot.keep(best_bound=self.best_bound, reach=self.milps.reach)
        snapshot.keep_rows(proof_prices=self.proof[0], proof_bounds=self.proof[1])
        snapshot.keep_rows(solutions=self.milps.x)
        self.relaxation.cuts.save(snapshot)
        if self.table:
            self.table.save(snapshot)

    def restore(self, snapshot: Snapshot) -> None:
        if "best_bound" not in snapshot:
            return
        self.best_bound, self.milps.reach = float(snapshot["best_bound"]), float(snapshot["reach"])
        self.proof = snapshot["proof_prices"], snapshot["proof_bounds"]
        self.milps.x = snapshot["solutions"]
        self.relaxation.was_unbounded = self.relaxation.cuts.restore(snapshot)
        if self.table:
            self.table.restore(snapshot)
