"""What the hull methods share: growing the hulls, and knowing when that is of no more use."""

from dataclasses import replace

from distsp.arrays import Floats
from distsp.heuristics.large_bundles import open_with, opening_size
from distsp.methods.hedging.hull import Hulls
from distsp.methods.hedging.penalty import first_penalty
from distsp.methods.method import Context, Method, State
from distsp.parallel.snapshot import Share, Snapshot
from distsp.subproblems.milp_oracle import IntegerOracle, OracleSettings

SLACK_SHARE = 0.1  # of the gain that a step hopes for: how inexact its MILPs may be
QUIET_STEPS = 3


class HullSweeps:
    def __init__(self, settings: OracleSettings, context: Context) -> None:
        self.oracle = IntegerOracle(
            settings, context.problem, context.comm, context.solver, context.certificate
        )
        self.bundles = self.oracle.bundles
        self._quiet_steps = self._policies_added = 0
        self._has_ended = False

    def start(self, rho: float | None) -> tuple[Hulls, Floats, Floats]:
        """Solve each bundle alone. Returns the first hulls, z and ρ."""
        bundles, found = self.bundles, self.oracle.alone()
        hulls, z = Hulls.of(found.points, found.costs), bundles.mean(found.points)
        return hulls, z, first_penalty(bundles, rho, bundles.zeros(), found.points, z)

    def extend(
        self, hulls: Hulls, multipliers: Floats, predicted_increase: float, is_bound: bool = True
    ) -> Hulls:
        """Add each bundle's best vertex. Prices that average to zero also give a bound."""
        found = self.oracle.at(multipliers, SLACK_SHARE * max(predicted_increase, 0.0), is_bound)
        return hulls.with_vertices(found.points, found.costs, multipliers)

    def with_policy(self, hulls: Hulls, multipliers: Floats) -> Hulls:
        """Add the best policy so far, a point that all hulls then have in common."""
        incumbent = self.oracle.incumbent
        if self._policies_added == incumbent.improvements or not (vertex := incumbent.vertex()):
            return hulls
        self._policies_added = incumbent.improvements
        return hulls.with_vertices(*vertex, multipliers)

    def value(self, hulls: Hulls, multipliers: Floats) -> float:
        """The Lagrangian over the hulls, which is never below the true one."""
        return self.bundles.expected(hulls.values_at(multipliers).min(axis=1))

    def is_done(self, value: float, predicted_increase: float) -> bool:
        """If the hulls hope for nothing more, and the MILPs have confirmed `value` or cannot."""
        accuracy = self.oracle.limits.accuracy(value)
        self._quiet_steps = self._quiet_steps + 1 if predicted_increase <= accuracy else 0
        is_proven = value - self.oracle.best_bound <= 2 * accuracy
        self._has_ended = self._quiet_steps >= (1 if is_proven else QUIET_STEPS)
        return self._has_ended

    def certify(self, z: Floats) -> float:
        return self.oracle.certify(z, self._has_ended)

    def save(self, snapshot: Snapshot, hulls: Hulls, z: Floats, w: Floats) -> None:
        snapshot.keep_rows(hull_points=hulls.points, hull_costs=hulls.costs)
        snapshot.keep_rows(hull_weights=hulls.weights, z=z, w=w)

    def restore(self, snapshot: Snapshot) -> tuple[Hulls, Floats, Floats] | None:
        """The hulls, z and w."""
        self.oracle.restore(snapshot)
        if "z" not in snapshot or not len(self.bundles.hedged):
            return None
        hulls = Hulls(snapshot["hull_points"], snapshot["hull_costs"], snapshot["hull_weights"])
        return hulls, snapshot["z"], snapshot["w"]


class HullMethod(Method[State]):
    def __init__(self, settings: OracleSettings, context: Context) -> None:
        self._sweeps, self._solver = HullSweeps(settings, context), context.solver
        self._oracle, self._bundles = self._sweeps.oracle, self._sweeps.bundles
        self._is_automatic = replace(settings, balance=True) == OracleSettings()
        self.description = self._oracle.description

    @property
    def share(self) -> Share:
        return self._bundles.share

    def open(self) -> None:
        if not self._is_automatic:
            return
        if self._oracle.has_table:
            self._oracle.refine_table()
        elif size := opening_size(self._bundles.problem):
            open_with(size, self._oracle, self._solver)
