"""SDM-GS-ALM: an augmented Lagrangian method for the Lagrangian dual of an integer program.

It follows Oliveira's talk on combining progressive hedging with a Frank-Wolfe method. A step solves
the augmented Lagrangian over the hulls by Gauss-Seidel passes, which gives trial prices. One MILP a
bundle then proves a bound at those prices and adds a vertex. The prices are kept only if the bound
rose by enough of what the hulls promised.
"""

from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Floats
from distsp.bounds.decomposition import Decomposition
from distsp.bounds.integer_incumbent import IntegerPolicySearch
from distsp.bounds.lagrangian import LagrangianBound, Sweep
from distsp.errors import InputError, SolverError
from distsp.methods.hedging.hull import HullProblem, Hulls
from distsp.methods.hedging.penalty import first_penalty
from distsp.methods.method import Context, Progress
from distsp.solvers.interface import Status

SERIOUS_SHARE = 0.1  # γ
PASSES, STEPS_A_PASS = 200, 5  # t_max; passes are far cheaper than a sweep of MILPs
MOMENTUM_RESTART = 50
MIN_RHO_CHANGE, MAX_RHO_CHANGE = 0.85, 3.0
RHO_RANGE = 1e4  # on either side of the first ρ
SUBPROBLEM_GAP_SHARE = 0.1


@dataclass(frozen=True)
class SdmSettings:
    bundle_size: int | None = None
    rho: float | None = None


@dataclass(frozen=True)
class SdmState:
    hulls: Hulls
    z: Floats
    w: Floats  # the last serious step's prices,
    value: float  # and the Lagrangian value of the vertices found there
    first_rho: Floats
    rho_factor: float = 1.0


class SdmAlm:
    def __init__(self, settings: SdmSettings, context: Context) -> None:
        self._settings, self._context = settings, context
        solver = replace(
            context.solver, gap=SUBPROBLEM_GAP_SHARE * context.solver.gap, repeated=True
        )
        self._parts = Decomposition(
            context.problem, settings.bundle_size or 1, context.comm, solver
        )
        self._bound = LagrangianBound(self._parts, context.certificate)
        self._search = IntegerPolicySearch(self._parts, context.certificate)
        self._last_sweep: Sweep | None = None
        self.description = self._parts.describe()

    def start(self) -> tuple[SdmState, Progress]:
        parts, sweep = self._parts, self._bound.at_zero()
        x, values = self._vertices(sweep)
        z = parts.mean(x)
        if self._settings.rho is None:
            rho = first_penalty(parts, sweep.solutions, x, z)
        else:
            rho = np.full(len(parts.hedged), self._settings.rho)
        state = SdmState(Hulls.of(x, values), z, parts.zeros(), self._expected(values), rho)
        return state, Progress(is_done=not len(parts.hedged))

    def step(self, state: SdmState) -> tuple[SdmState, Progress]:
        parts, rho = self._parts, state.first_rho * state.rho_factor
        hulls, z = self._gauss_seidel(state, rho)
        trial = state.w + rho * (hulls.x - z)
        # The talk's φ̂ − φ: what the hulls expect the bound to gain at the trial prices.
        mixed = (hulls.weights * np.where(hulls.weights > 0, hulls.values_at(trial), 0.0)).sum(
            axis=1
        )
        promised = self._expected(mixed) - state.value
        squares = parts.mean_squares(hulls.x - z, z - state.z)
        primal, dual = np.sqrt(squares @ (rho * parts.stage_masses)).tolist()
        solver = parts.settings
        if promised <= max(solver.gap, 1e-9) * abs(state.value) + solver.abs_gap / 10:
            self._exhaust_search(z)
            return replace(state, hulls=hulls, z=z), Progress(primal, dual, is_done=True)
        x, values = self._vertices(self._bound.at(trial))
        value = self._expected(np.minimum(values, hulls.values_at(trial).min(axis=1)))
        share = (value - state.value) / promised
        hulls = hulls.with_vertices(x, values - (trial * x).sum(axis=1), trial)
        state = replace(state, hulls=hulls, z=z)
        if share >= SERIOUS_SHARE:
            state = replace(state, w=trial, value=value)
        if self._settings.rho is None:
            state = replace(state, rho_factor=_adapted(state.rho_factor, share))
        return state, Progress(primal, dual)

    def certify(self, state: SdmState) -> float:
        assert self._last_sweep is not None
        with self._context.comm.timers.measure("incumbent"):
            effort = self._search.improve(self._last_sweep, state.z)
        if not self._context.certificate.policy:
            self._bound.examine_growth(state.w)
            effort += 1
        return effort

    def _exhaust_search(self, z: Floats) -> None:
        """Once the bound can rise no more, only a better policy can close the gap."""
        assert self._last_sweep is not None
        self._search.improve(self._last_sweep, z)
        while self._context.certificate.gap > self._context.solver.gap:
            if not self._search.refine(self._last_sweep, z):
                break

    def _gauss_seidel(self, state: SdmState, rho: Floats) -> tuple[Hulls, Floats]:
        """Alternating over x and z is gradient descent in z, so Nesterov's momentum applies."""
        problem, z, ahead = HullProblem(state.hulls, state.w, rho), state.z, state.z
        for k in range(PASSES):
            hulls = problem.minimise(ahead, STEPS_A_PASS)
            last, z = z, self._parts.mean(hulls.x)
            age = k % MOMENTUM_RESTART
            ahead = z + age / (age + 3) * (z - last)
        return hulls, z

    def _vertices(self, sweep: Sweep) -> tuple[Floats, Floats]:
        """Each bundle's hedged columns, and its objective at the sweep's prices."""
        if Status.UNBOUNDED in sweep.statuses:
            raise InputError(
                "sdm-alm needs every scenario to be bounded on its own under any prices; "
                "give the variables finite bounds, or use --method ef"
            )
        if sweep.statuses & {Status.INFEASIBLE, Status.FAILED}:
            raise SolverError(
                "no route could solve a bundle's MILP; the problem may be badly scaled"
            )
        self._last_sweep = sweep
        objectives = self._parts.by_bundle([found.objective for found in sweep.solutions])
        return self._parts.table(sweep.solutions), objectives

    def _expected(self, values: Floats) -> float:
        return float(self._parts.comm.reduce(self._parts.masses @ values))


def _adapted(factor: float, share: float) -> float:
    """The talk's rule fits a parabola to the step's gain and aims at its top. This one aims twice
    as far and retreats slowly, since a null step still improves the hulls."""
    change = min(max(1 / max(1 - share, 0.01), MIN_RHO_CHANGE), MAX_RHO_CHANGE)
    return min(max(factor * change, 1 / RHO_RANGE), RHO_RANGE)
