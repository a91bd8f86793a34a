"""Progressive hedging, after Rockafellar and Wets, Scenarios and policy aggregation in optimization
under uncertainty.

A plain step solves each bundle's proximal problem for x, then sets z ← mean(x), w ← w + ρ(x − z).
That is a fixed-point iteration in v = z + w/ρ, which is accelerated here unless ρ is given.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from distsp.arrays import Floats
from distsp.bounds.decomposition import Decomposition
from distsp.bounds.incumbent import PolicySearch
from distsp.bounds.lagrangian import LagrangianBound
from distsp.bounds.verdicts import UnboundedIfFeasible
from distsp.errors import SolverError
from distsp.methods.hedging.anderson import Trail, accelerate
from distsp.methods.hedging.bundle_size import automatic_bundle_size
from distsp.methods.hedging.penalty import balanced_penalty, first_penalty, later_values
from distsp.methods.method import Context, Progress
from distsp.problem.programs import Programs
from distsp.solvers.interface import Solutions, Status

FIRST_EPOCH, EPOCH_GROWTH = 3, 1.25  # steps between updates of ρ
CONVERGED = 1e-10  # a step this small, relative to v, is the subproblems' noise
SETBACKS, SETBACKS_FOR_FIRST_POLICY = 10, 40


@dataclass(frozen=True)
class HedgingSettings:
    bundle_size: int | None = None
    rho: float | None = None


@dataclass(frozen=True)
class Epoch:
    """The steps taken with one ρ."""

    length: float
    steps: int = 0
    squares: Floats | float = 0.0  # summed by column: of x − z, and of z's moves
    trail: Trail = field(default_factory=Trail)


@dataclass(frozen=True)
class HedgingState:
    z: Floats
    w: Floats
    rho: Floats
    first_rho: Floats
    prices: Floats  # under which the last x is optimal with no penalty
    epoch: Epoch


class ProgressiveHedging:
    def __init__(self, settings: HedgingSettings, context: Context) -> None:
        self._settings, self._context = settings, context
        problem, comm = context.problem, context.comm
        size = settings.bundle_size or automatic_bundle_size(problem, comm.size)
        self._parts = parts = Decomposition(problem, size, comm, context.solver)
        self._bound = LagrangianBound(parts, context.certificate)
        self._search = PolicySearch(parts)
        self._solvers = parts.solvers()
        self._penalised: tuple[Floats, list[Programs]] | None = None
        self._last_sweep: tuple[list[Programs], list[Solutions]] | None = None
        self._has_stepped = False
        self.description = parts.describe()

    def start(self) -> tuple[HedgingState, Progress]:
        parts = self._parts
        batches, solutions, statuses, _ = self._bound.at_zero()
        if statuses <= {Status.OPTIMAL, Status.INACCURATE}:
            self._last_sweep = batches, solutions
        # A bundle that is unbounded on its own has no say in the first mean.
        has_point = parts.zeros()
        for family, answers in zip(parts.families, solutions, strict=True):
            has_point[family.positions] = (answers.status == Status.OPTIMAL)[:, None]
        x = has_point * parts.table(solutions)
        z = parts.mean(x) / np.maximum(parts.mean(has_point), np.finfo(float).tiny)
        if self._settings.rho is None:
            rho = first_penalty(parts, later_values(parts, solutions), np.where(has_point, x, z), z)
        else:
            rho = np.full(len(parts.hedged), self._settings.rho)
        w = rho * has_point * (x - z) if self._settings.rho else parts.zeros()
        state = HedgingState(z, w, rho, rho, w, Epoch(FIRST_EPOCH))
        return state, Progress(is_done=not len(parts.hedged) and self._last_sweep is not None)

    def step(self, state: HedgingState) -> tuple[HedgingState, Progress]:
        parts, rho = self._parts, state.rho
        x = self._proximal_points(state)
        z = parts.mean(x)
        w = state.w + rho * (x - z)
        squares = parts.mean_squares(x - z, z - state.z, z + w / rho)
        primal, dual, size = np.sqrt(squares @ (rho * parts.stage_masses)).tolist()
        norm = math.hypot(primal, dual)
        progress = Progress(primal, dual, is_done=norm <= CONVERGED * size)
        plain = replace(state, z=z, w=w, prices=state.w + rho * (x - state.z))
        if self._settings.rho is not None or progress.is_done:
            return plain, progress
        epoch = replace(
            state.epoch, steps=state.epoch.steps + 1, squares=state.epoch.squares + squares[:2]
        )
        if epoch.steps >= epoch.length:
            rho = balanced_penalty(rho, state.first_rho, *np.asarray(epoch.squares))
            return replace(plain, rho=rho, epoch=Epoch(epoch.length * EPOCH_GROWTH)), progress
        scale = np.sqrt(parts.masses[:, None] * rho)
        point = state.z + state.w / rho
        v, trail = accelerate(epoch.trail, point, x - state.z, norm, scale, parts.comm)
        z = parts.mean(v)
        return replace(plain, z=z, w=rho * (v - z), epoch=replace(epoch, trail=trail)), progress

    def certify(self, state: HedgingState) -> float:
        certificate, timers = self._context.certificate, self._context.comm.timers
        sweeps = self._bound.sweeps + self._search.sweeps
        if self._last_sweep is not None:
            with timers.measure("incumbent"):
                setbacks = SETBACKS if certificate.policy else SETBACKS_FOR_FIRST_POLICY
                if policy := self._search.find(*self._last_sweep, setbacks):
                    certificate.offer_policy(policy)
        if self._has_stepped:
            with timers.measure("bound"):
                self._bound.near(state.prices)
        return self._bound.sweeps + self._search.sweeps - sweeps

    def _proximal_points(self, state: HedgingState) -> Floats:
        """Each bundle minimises its objective + w·x + ½ Σ ρ(x − z)²."""
        parts, families = self._parts, self._parts.families
        if self._penalised is None or self._penalised[0] is not state.rho:
            with_rho = [
                f.programs.with_diagonal(state.rho[: len(f.hedged)], f.hedged) for f in families
            ]
            self._penalised = state.rho, with_rho
        linear = state.w - state.rho * state.z
        batches = [
            programs.with_added_cost(family.share_of(linear), family.hedged)
            for family, programs in zip(families, self._penalised[1], strict=True)
        ]
        solutions, statuses = parts.sweep(self._solvers, batches)
        if Status.UNBOUNDED in statuses:
            raise UnboundedIfFeasible
        if statuses & {Status.INFEASIBLE, Status.FAILED}:
            failed = parts.scenarios_with(solutions, Status.INFEASIBLE, Status.FAILED)
            scenario = parts.first_scenario(failed[0].start if failed else None)
            first = parts.problem.scenario_name(scenario or 0)
            raise SolverError(
                f"no route could solve the bundle that starts at scenario {first}; "
                "the problem may be badly scaled"
            )
        self._last_sweep, self._has_stepped = (batches, solutions), True
        return parts.table(solutions)
