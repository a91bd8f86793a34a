"""Progressive hedging, after Rockafellar and Wets, Scenarios and policy aggregation in optimization
under uncertainty.

A plain step solves each bundle's proximal problem for x, then sets z ← mean(x), w ← w + ρ(x − z).
Unless ρ is given, it is adapted and the steps are accelerated.
"""

import math
from dataclasses import dataclass

import numpy as np

from distsp.arrays import Floats
from distsp.context import Context
from distsp.methods.entry import MethodEntry
from distsp.methods.hedging import integer_ph
from distsp.methods.hedging.continuous import CONVERGED, ContinuousMethod
from distsp.methods.hedging.epochs import Epoch
from distsp.methods.hedging.settings import FOOTPRINT, HedgingSettings
from distsp.methods.method import Progress
from distsp.parallel.snapshot import Snapshot
from distsp.transforms.presolve import presolved


@dataclass(frozen=True)
class HedgingState:
    z: Floats
    w: Floats
    epoch: Epoch
    multipliers: Floats | None = None  # under which the last x is optimal with no penalty


class ProgressiveHedging(ContinuousMethod[HedgingState]):
    def __init__(self, settings: HedgingSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._rho = settings.rho
        self._programs = [family.programs for family in self._bundles.families]  # of the last step
        self._solutions: list[Floats] | None = None

    def start(self) -> tuple[HedgingState, Progress]:
        self._solutions, x, z, rho = self._continuous.start(self._rho)
        w = rho * (x - z) if self._rho else self._bundles.zeros()
        is_done = not len(rho) and self._solutions is not None
        return HedgingState(z, w, Epoch(rho, rho)), Progress(is_done=is_done)

    def step(self, state: HedgingState) -> tuple[HedgingState, Progress]:
        consensus, epoch, rho = self._bundles.consensus, state.epoch, state.epoch.rho
        self._programs = self._continuous.proximal(state.z, state.w, rho)
        self._solutions = self._continuous.solve(self._programs)
        x = self._bundles.table(self._solutions)
        z = consensus.mean(x)
        w = state.w + rho * (x - z)
        squares = consensus.mean_squares(x - z, z - state.z, z + w / rho)
        primal, dual, size = np.sqrt(squares @ (rho * consensus.column_masses)).tolist()
        norm = math.hypot(primal, dual)
        progress = Progress(primal, dual, is_done=norm <= CONVERGED * size)
        if self._rho is None and not progress.is_done:
            epoch = epoch.after(squares[:2])
            if epoch.rho is rho:
                z, w, epoch = epoch.accelerated(self._bundles, state.z, state.w, x, norm)
        return HedgingState(z, w, epoch, state.w + rho * (x - state.z)), progress

    def certify(self, state: HedgingState) -> float:
        return self._continuous.certify(self._programs, self._solutions, state.z, state.multipliers)

    def restore(self, snapshot: Snapshot) -> HedgingState | None:
        saved = self._continuous.restore(snapshot)
        return HedgingState(*saved) if saved else None


ENTRY = MethodEntry(
    ProgressiveHedging,
    HedgingSettings,
    presolve=presolved,
    footprint=FOOTPRINT,
    for_integers=integer_ph.ENTRY,
)
