"""What the hull methods share: MILP sweeps that give bounds and vertices, and the policy search."""

from dataclasses import replace

import numpy as np

from distsp.arrays import Floats
from distsp.bounds.decomposition import Decomposition
from distsp.bounds.integer_incumbent import IntegerPolicySearch
from distsp.bounds.lagrangian import LagrangianBound, Sweep
from distsp.errors import InputError, SolverError
from distsp.methods.hedging.hull import Hulls
from distsp.methods.hedging.penalty import first_penalty
from distsp.methods.method import Context, Progress
from distsp.solvers.interface import Status

SUBPROBLEM_GAP_SHARE = 0.1


class VertexOracle:
    _last_sweep: Sweep

    def __init__(self, bundle_size: int | None, context: Context) -> None:
        self._context = context
        gap = SUBPROBLEM_GAP_SHARE * context.solver.gap
        settings = replace(context.solver, gap=gap, repeated=True)
        self.parts = Decomposition(context.problem, bundle_size or 1, context.comm, settings)
        self._bound = LagrangianBound(self.parts, context.certificate)
        self._search = IntegerPolicySearch(self.parts, context.certificate)

    def start(self, rho: float | None) -> tuple[Hulls, Floats, Floats]:
        """Solve each bundle alone. Returns the first hulls, z and ρ."""
        parts, sweep = self.parts, self._bound.at_zero()
        x, costs = self._vertices(sweep)
        z = parts.mean(x)
        if rho is None:
            return Hulls.of(x, costs), z, first_penalty(parts, sweep.solutions, x, z)
        return Hulls.of(x, costs), z, np.full(len(parts.hedged), rho)

    def extend(self, hulls: Hulls, prices: Floats, is_bound: bool = True) -> Hulls:
        """Add each bundle's best vertex. Prices that average to zero also give a bound."""
        x, values = self._vertices(self._bound.at(prices, is_bound=is_bound))
        return hulls.with_vertices(x, values - (prices * x).sum(axis=1), prices)

    def with_policy(self, hulls: Hulls, prices: Floats) -> Hulls:
        """Add the best policy so far, a point that all hulls then have in common."""
        point = self._search.best_point
        return hulls if point is None else hulls.with_vertices(*point, prices)

    def expected(self, values: Floats) -> float:
        return float(self.parts.comm.reduce(self.parts.masses @ values))

    def is_negligible(self, gain: float, value: float) -> bool:
        settings = self.parts.settings
        return gain <= max(settings.gap, 1e-9) * abs(value) + settings.abs_gap / 10

    def progress(self, disagreement: Floats, movement: Floats, rho: Floats) -> Progress:
        squares = self.parts.mean_squares(disagreement, movement)
        primal, dual = np.sqrt(squares @ (rho * self.parts.stage_masses)).tolist()
        return Progress(primal, dual)

    def certify(self, z: Floats, w: Floats) -> float:
        with self.parts.comm.timers.measure("incumbent"):
            effort = self._search.improve(self._last_sweep, z)
        if self._context.certificate.policy:
            return effort
        self._bound.examine_growth(w)
        return effort + 1

    def exhaust_search(self, z: Floats) -> None:
        """Once the bound can rise no more, only a better policy can close the gap."""
        self._search.improve(self._last_sweep, z)
        while self._context.certificate.gap > self._context.solver.gap:
            if not self._search.refine(self._last_sweep, z):
                break

    def _vertices(self, sweep: Sweep) -> tuple[Floats, Floats]:
        """Each bundle's hedged columns, and its objective at the sweep's prices."""
        if Status.UNBOUNDED in sweep.statuses:
            raise InputError(
                "this method needs every scenario to be bounded on its own under any prices; "
                "give the variables finite bounds, or use --method ef"
            )
        if sweep.statuses & {Status.INFEASIBLE, Status.FAILED}:
            raise SolverError("no route could solve a bundle's MILP; it may be badly scaled")
        self._last_sweep = sweep
        objectives = self.parts.by_bundle([found.objective for found in sweep.solutions])
        return self.parts.table(sweep.solutions), objectives
