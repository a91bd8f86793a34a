"""All that a method asks of an integer problem's bundles: vertices, bounds and policies."""

import math
from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.certificate import Certificate
from distsp.certificate.culprit import describe_infeasible, first_infeasible_scenario
from distsp.certificate.verdicts import Infeasible
from distsp.errors import Breakdown
from distsp.heuristics.dive import Guide
from distsp.heuristics.incumbent import Incumbent
from distsp.heuristics.search import PolicySearch
from distsp.methods.benders.enumeration import TableSearch
from distsp.parallel.communicator import Communicator
from distsp.parallel.load_balancing import Balancer, Move
from distsp.parallel.snapshot import Snapshot
from distsp.problem.model import CompiledProblem
from distsp.solvers.interface import MilpLimits, SolverSettings, Status
from distsp.subproblems.adaptive_limits import FIRST_NODES, AdaptiveLimits
from distsp.subproblems.bundle_milps import BundleMilps
from distsp.subproblems.bundle_solver import Vertices
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.cost_table import CostTable, root_decisions
from distsp.subproblems.lagrangian import LagrangianBound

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
        problem: CompiledProblem,
        comm: Communicator,
        solver: SolverSettings,
        certificate: Certificate,
    ) -> None:
        self._settings, self._certificate = settings, certificate
        gap, abs_gap = GAP_SHARE * solver.gap, GAP_SHARE * solver.abs_gap
        repeated = replace(solver, repeated=True, gap=gap, abs_gap=abs_gap)
        self.bundles = bundles = Bundles(problem, settings.bundle_size or 1, comm, repeated)
        self.incumbent = Incumbent(bundles, certificate, solver.gap, solver.abs_gap)
        self._lagrangian = LagrangianBound(bundles, certificate)
        self._milps, self._balancer = BundleMilps(bundles), Balancer(bundles)
        self._search = PolicySearch(bundles, self.incumbent, self._milps)
        self._table: CostTable | None = None
        self.description = bundles.describe()
        if (points := root_decisions(bundles)) is not None:
            self._table = CostTable(bundles, points, self._milps)
            gives_bound = not settings.is_plain
            self._table_search = TableSearch(bundles, self._table, self.incumbent, gives_bound)
            self.description += f"; costs kept for {len(points):,} first-stage decisions"
        self.limits = AdaptiveLimits(
            bundles, settings.milp_gap, settings.milp_time_limit, settings.nodes
        )
        self._proof = (
            bundles.zeros(),
            np.full(len(bundles.own), -np.inf),
        )  # prices, and their bounds
        self._unbounded_at: Floats | None = None
        self._best_bounds = [-math.inf]  # Lagrangian, after each sweep

    @property
    def best_bound(self) -> float:
        return self._best_bounds[-1]

    @property
    def solutions(self) -> Floats:
        """Each bundle's latest whole MILP solution, padded."""
        return self._milps.x.copy()

    def effort(self, slack: float = 0.0) -> MilpLimits:
        return self.limits.effort(self.best_bound, slack)

    def alone(self, effort: MilpLimits | None = None) -> Vertices:
        """Every bundle on its own: the wait-and-see bound."""
        effort = effort or self.limits.effort(self.best_bound, is_first=True)
        return self._prove(self._sweep(self.bundles.zeros(), effort), math.inf)

    def at(self, multipliers: Floats, slack: float = 0.0, is_bound: bool = True) -> Vertices:
        """For a bound, the prices' mean is taken out first."""
        if not is_bound:
            return self._sweep(multipliers, self.effort(slack))
        return self._prove(
            self._sweep(multipliers - self.bundles.mean(multipliers), self.effort(slack)), slack
        )

    def certify(
        self, consensus: Floats, is_last: bool, x: Floats | None = None, is_thorough: bool = False
    ) -> float:
        """Search near the bundles' latest solutions, or near `x`. Returns the work, in sweeps.

        After the method's last step only the search can close the gap, so it runs to its end.
        """
        timers, sweeps = self.bundles.comm.timers, self._lagrangian.sweeps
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
        with self.bundles.comm.timers.measure("incumbent"):
            self._search_table(is_last=False)
        has_doubts = self.incumbent.is_wanting() and limits.can_rise
        return search.is_spent and not (
            has_doubts and search.retry(limits.accuracy(self.best_bound))
        )

    def rebalance(self) -> Move | None:
        """If bundles have changed rank, the method must move its own arrays with the result."""
        if moved := self._balancer.rebalance() if self._settings.balance else None:
            self._lagrangian = LagrangianBound(self.bundles, self._certificate)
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
            if limits.can_rise and search.retry(2 * limits.accuracy(self.best_bound)):
                limits.raise_limits()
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
            self._lagrangian.examine_growth(guide.multipliers)
            return work + 1
        self._milps.keep(self.incumbent.x)
        return work

    def _sweep(self, multipliers: Floats, effort: MilpLimits) -> Vertices:
        bundles = self.bundles
        if self._table:
            found, statuses = self._table.sweep(multipliers, effort)
        else:
            found, statuses = self._milps.sweep(multipliers, effort)
        lacking = bundles.own.start + np.flatnonzero(np.isinf(found.costs))
        if not bundles.comm.any(len(lacking)):
            self._unbounded_at = multipliers if Status.UNBOUNDED in statuses else None
            return found
        if Status.INFEASIBLE not in statuses:
            raise Breakdown("no route could solve a bundle's MILP")
        starts = bundles.bundling.scenario_starts
        suspects = [range(starts[bundle], starts[bundle + 1]) for bundle in lacking]
        own = first_infeasible_scenario(bundles.problem, suspects, bundles.settings)
        raise Infeasible(describe_infeasible(bundles.problem, bundles.first_scenario(own)))

    def _prove(self, found: Vertices, slack: float) -> Vertices:
        bound = self._lagrangian.offer(found.multipliers, found.bounds)
        self._best_bounds.append(max(self.best_bound, bound))
        if self._unbounded_at is not None:
            return found
        self._proof = found.multipliers, found.bounds
        allowed = 2 * max(slack, self.limits.accuracy(self.best_bound))
        if not self.bundles.expected(found.values) - bound <= allowed:
            self.limits.raise_limits()
        return found
