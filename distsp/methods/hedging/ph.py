"""Progressive hedging, after Rockafellar and Wets, Scenarios and policy aggregation in optimization
under uncertainty.

A plain step solves each bundle's proximal problem for x, then sets z ← mean(x), w ← w + ρ(x − z).
Unless ρ is given, it is adapted and the steps are extrapolated.
"""

import math
from dataclasses import dataclass

import numpy as np

from distsp.arrays import Floats
from distsp.methods.hedging.continuous import CONVERGED, ContinuousBundles
from distsp.methods.hedging.epochs import Epoch
from distsp.methods.method import Context, Method, Progress
from distsp.parallel.snapshot import Share, Snapshot
from distsp.problem.programs import Programs


@dataclass(frozen=True)
class HedgingSettings:
    bundle_size: int | None = None
    rho: float | None = None


@dataclass(frozen=True)
class HedgingState:
    z: Floats
    w: Floats
    epoch: Epoch
    multipliers: Floats | None = None  # under which the last x is optimal with no penalty


class ProgressiveHedging(Method[HedgingState]):
    def __init__(self, settings: HedgingSettings, context: Context) -> None:
        self._settings = settings
        self._continuous = ContinuousBundles(settings.bundle_size, context)
        self._bundles = self._continuous.bundles
        self._solvers = self._bundles.solvers()
        self._guides: list[Programs] = [family.programs for family in self._bundles.families]
        self._solutions: list[Floats] | None = None
        self.description = self._bundles.describe()

    @property
    def share(self) -> Share:
        return self._bundles.share

    def start(self) -> tuple[HedgingState, Progress]:
        self._solutions, x, z, rho = self._continuous.start(self._settings.rho)
        w = rho * (x - z) if self._settings.rho else self._bundles.zeros()
        is_done = not len(rho) and self._solutions is not None
        return HedgingState(z, w, Epoch(rho, rho)), Progress(is_done=is_done)

    def step(self, state: HedgingState) -> tuple[HedgingState, Progress]:
        bundles, epoch, rho = self._bundles, state.epoch, state.epoch.rho
        x = self._proximal_points(state)
        z = bundles.mean(x)
        w = state.w + rho * (x - z)
        squares = bundles.mean_squares(x - z, z - state.z, z + w / rho)
        primal, dual, size = np.sqrt(squares @ (rho * bundles.stage_masses)).tolist()
        norm = math.hypot(primal, dual)
        progress = Progress(primal, dual, is_done=norm <= CONVERGED * size)
        if self._settings.rho is None and not progress.is_done:
            epoch = epoch.after(squares[:2])
            if epoch.rho is rho:
                z, w, epoch = epoch.extrapolated(bundles, state.z, state.w, x, norm)
        return HedgingState(z, w, epoch, state.w + rho * (x - state.z)), progress

    def certify(self, state: HedgingState) -> float:
        return self._continuous.certify(self._guides, self._solutions, state.multipliers)

    def save(self, state: HedgingState | None, snapshot: Snapshot) -> None:
        if state:
            self._continuous.save(snapshot, state.z, state.w, state.epoch)

    def restore(self, snapshot: Snapshot) -> HedgingState | None:
        saved = self._continuous.restore(snapshot)
        return HedgingState(*saved) if saved else None

    def _proximal_points(self, state: HedgingState) -> Floats:
        bundles = self._bundles
        self._guides = self._continuous.proximal(state.z, state.w, state.epoch.rho)
        solutions, statuses = bundles.sweep(self._solvers, self._guides)
        own = bundles.by_bundle([found.status.astype(float) for found in solutions])
        self._continuous.require_solved(statuses, own.astype(int))
        self._solutions = [found.x for found in solutions]
        return bundles.table(solutions)
