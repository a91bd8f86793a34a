"""All that a method asks of an integer problem's bundles: vertices, bounds and policies."""

import math
from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Floats
from distsp.bounds.balance import Balancer, Move
from distsp.bounds.certificate import Certificate
from distsp.bounds.culprit import describe_infeasible, first_infeasible_scenario
from distsp.bounds.decomposition import Decomposition
from distsp.bounds.integer.dive import Guide
from distsp.bounds.integer.incumbent import Incumbent
from distsp.bounds.integer.limits import FIRST_NODES, MilpLimits
from distsp.bounds.integer.milps import BundleMilps
from distsp.bounds.integer.root_table import RootTable, root_decisions
from distsp.bounds.integer.search import PolicySearch
from distsp.bounds.integer.solves import Vertices
from distsp.bounds.integer.table_search import TableSearch
from distsp.bounds.lagrangian import LagrangianBound
from distsp.bounds.snapshot import Snapshot
from distsp.bounds.verdicts import Infeasible
from distsp.errors import Breakdown
from distsp.parallel.communicator import Communicator
from distsp.problem.model import Problem
from distsp.solvers.interface import Effort, SolverSettings, Status

GAP_SHARE = 0.1  # of the run's gap, for the MILPs
RECENT_SWEEPS, STALLED = 3, 0.5  # the bound has stalled if it rose by less than this of the gap


@dataclass(frozen=True)
class OracleSettings:
    bundle_size: int | None = None
    milp_gap: float | None = None
    milp_time_limit: float | None = None
    is_plain: bool = False  # no bound but the Lagrangian one
    balance: bool = True
    nodes: int = FIRST_NODES  # of a MILP's search, until that proves too few


class IntegerOracle:
    def __init__(
        self,
        settings: OracleSettings,
        problem: Problem,
        comm: Communicator,
        solver: SolverSettings,
        certificate: Certificate,
    ) -> None:
        self._settings, self._certificate = settings, certificate
        gap, abs_gap = GAP_SHARE * solver.gap, GAP_SHARE * solver.abs_gap
        repeated = replace(solver, repeated=True, gap=gap, abs_gap=abs_gap)
        self.parts = parts = Decomposition(problem, settings.bundle_size or 1, comm, repeated)
        self.incumbent = Incumbent(parts, certificate, solver.gap, solver.abs_gap)
        self._lagrangian = LagrangianBound(parts, certificate)
        self._milps, self._balancer = BundleMilps(parts), Balancer(parts)
        self._search = PolicySearch(parts, self.incumbent, self._milps)
        self._table: RootTable | None = None
        self.description = parts.describe()
        if (points := root_decisions(parts)) is not None:
            self._table = RootTable(parts, points, self._milps)
            gives_bound = not settings.is_plain
            self._table_search = TableSearch(parts, self._table, self.incumbent, gives_bound)
            self.description += f"; costs kept for {len(points):,} first-stage decisions"
        self.limits = MilpLimits(parts, settings.milp_gap, settings.milp_time_limit, settings.nodes)
        self._proof = parts.zeros(), np.full(len(parts.own), -np.inf)  # prices, and their bounds
        self._unbounded_at: Floats | None = None
        self._best_bounds = [-math.inf]  # Lagrangian, after each sweep

    @property
    def best_bound(self) -> float:
        return self._best_bounds[-1]

    @property
    def solutions(self) -> Floats:
        """Each bundle's latest whole MILP solution, padded."""
        return self._milps.x.copy()

    def effort(self, slack: float = 0.0) -> Effort:
        return self.limits.effort(self.best_bound, slack)

    def alone(self, effort: Effort | None = None) -> Vertices:
        """Every bundle on its own: the wait-and-see bound."""
        effort = effort or self.limits.effort(self.best_bound, is_first=True)
        return self._prove(self._sweep(self.parts.zeros(), effort), math.inf)

    def at(self, prices: Floats, slack: float = 0.0, is_bound: bool = True) -> Vertices:
        """For a bound, the prices' mean is taken out first."""
        if not is_bound:
            return self._sweep(prices, self.effort(slack))
        return self._prove(self._sweep(prices - self.parts.mean(prices), self.effort(slack)), slack)

    def certify(
        self, consensus: Floats, is_last: bool, x: Floats | None = None, is_thorough: bool = False
    ) -> float:
        """Search near the bundles' latest solutions, or near `x`. Returns the work, in sweeps.

        After the method's last step only the search can close the gap, so it runs to its end.
        """
        timers, sweeps = self.parts.comm.timers, self._lagrangian.sweeps
        self._milps.widen(consensus)
        if self._unbounded_at is not None:
            with timers.measure("bound"):
                self._lagrangian.near(self._unbounded_at)
        with timers.measure("incumbent"):
            if self._table:
                work = self._search_table(is_last)
            else:
                x = self._milps.x if x is None else x
                guide = Guide(x, consensus, *self._proof, self._milps.reach)
                work = self._search_freely(guide, is_last, is_thorough)
        return work + self._lagrangian.sweeps - sweeps

    @property
    def has_table(self) -> bool:
        return self._table is not None

    def refine_table(self) -> bool:
        """Returns whether no decision is left to try."""
        search, limits = self._table_search, self.limits
        self._best_bounds[-1] = self._certificate.bound
        with self.parts.comm.timers.measure("incumbent"):
            self._search_table(is_last=False)
        has_doubts = self.incumbent.is_wanting() and limits.can_relent
        return search.is_spent and not (
            has_doubts and search.retry(limits.accuracy(self.best_bound))
        )

    def rebalance(self) -> Move | None:
        """If bundles have changed rank, the method must move its own arrays with the result."""
        if moved := self._balancer.rebalance() if self._settings.balance else None:
            self._lagrangian = LagrangianBound(self.parts, self._certificate)
            self._proof = moved(self._proof[0]), moved(self._proof[1])
            self._unbounded_at = None
            self._milps.move(moved)
            self.incumbent.move(moved)
            if self._table:
                self._table.move(moved)
        return moved

    def save(self, snapshot: Snapshot) -> None:
        snapshot.keep(best_bound=self.best_bound, reach=self._milps.reach)
        snapshot.keep_rows(proof_prices=self._proof[0], proof_bounds=self._proof[1])
        snapshot.keep_rows(solutions=self._milps.x)
        self._lagrangian.save(snapshot)
        if self._table:
            self._table.save(snapshot)

    def restore(self, snapshot: Snapshot) -> None:
        self.incumbent.adopt()
        if "best_bound" not in snapshot:
            return
        self._best_bounds = [float(snapshot["best_bound"])]
        self._proof = snapshot["proof_prices"], snapshot["proof_bounds"]
        self._milps.x, self._milps.reach = snapshot["solutions"], float(snapshot["reach"])
        self._lagrangian.restore(snapshot)
        if self._table:
            self._table.restore(snapshot)

    def _search_table(self, is_last: bool) -> float:
        search, limits, work = self._table_search, self.limits, 0.0
        while True:
            work += search.improve(self.effort())
            if limits.can_relent and search.retry(2 * limits.accuracy(self.best_bound)):
                limits.relent()
            elif not is_last:
                return work
            if search.is_spent or not self.incumbent.is_wanting():
                return work

    def _search_freely(self, guide: Guide, is_last: bool, is_thorough: bool) -> float:
        certificate, bounds = self._certificate, self._best_bounds
        has_stalled = len(bounds) > 2 * RECENT_SWEEPS and not (
            bounds[-1] - bounds[-1 - RECENT_SWEEPS]
            > STALLED * (certificate.objective - certificate.bound)
        )
        work = self._search.improve(guide, self.effort(), is_thorough or has_stalled)
        if is_last:
            self._search.exhaust(guide)
        if self.incumbent.x is None:
            self._lagrangian.examine_growth(guide.prices)
            return work + 1
        self._milps.keep(self.incumbent.x)
        return work

    def _sweep(self, prices: Floats, effort: Effort) -> Vertices:
        parts = self.parts
        if self._table:
            found, statuses = self._table.sweep(prices, effort)
        else:
            found, statuses = self._milps.sweep(prices, effort)
        lacking = parts.own.start + np.flatnonzero(np.isinf(found.costs))
        if not parts.comm.any(len(lacking)):
            self._unbounded_at = prices if Status.UNBOUNDED in statuses else None
            return found
        if Status.INFEASIBLE not in statuses:
            raise Breakdown("no route could solve a bundle's MILP")
        starts = parts.bundles.scenario_starts
        suspects = [range(starts[bundle], starts[bundle + 1]) for bundle in lacking]
        own = first_infeasible_scenario(parts.problem, suspects, parts.settings)
        raise Infeasible(describe_infeasible(parts.problem, parts.first_scenario(own)))

    def _prove(self, found: Vertices, slack: float) -> Vertices:
        bound = self._lagrangian.offer(found.prices, found.bounds)
        self._best_bounds.append(max(self.best_bound, bound))
        if self._unbounded_at is not None:
            return found
        self._proof = found.prices, found.bounds
        allowed = 2 * max(slack, self.limits.accuracy(self.best_bound))
        if not self.parts.expected(found.values) - bound <= allowed:
            self.limits.relent()
        return found
