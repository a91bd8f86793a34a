"""SDM-GS-ALM: an augmented Lagrangian method for the Lagrangian dual of an integer program.

It follows Oliveira's talk on combining progressive hedging with a Frank-Wolfe method. A step solves
the augmented Lagrangian over the hulls by Gauss-Seidel passes, which gives trial multipliers. One
MILP a bundle then proves a bound there and adds a vertex. The step is serious, and the multipliers
are kept, only if the bound rose by enough of what the hulls predicted.
"""

from dataclasses import dataclass, replace

from distsp.context import Context
from distsp.methods.hedging.hull_method import HullMethod, HullSettings, hull_entry
from distsp.methods.hedging.sdm_step import SdmState, judged, propose, restored, save_state
from distsp.methods.method import Progress
from distsp.parallel.snapshot import Snapshot

PASSES = 200  # which are far cheaper than a sweep of MILPs


@dataclass(frozen=True)
class SdmSettings(HullSettings):
    t_max: int | None  # if given, that many exact passes with no momentum, as in the talk
    gamma: float
    adapt_rho: bool


class SdmAlm(HullMethod[SdmState]):
    def __init__(self, settings: SdmSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._settings = settings

    def start(self) -> tuple[SdmState, Progress]:
        hulls, z, rho = self._first_hulls(self._settings.rho)
        return SdmState(hulls, z, self._bundles.zeros(), rho), Progress(is_done=not len(rho))

    def step(self, state: SdmState) -> tuple[SdmState, Progress]:
        settings, consensus = self._settings, self._bundles.consensus
        state = replace(state, hulls=self._with_policy(state.hulls, state.w))
        is_plain = settings.t_max is not None
        proposal = propose(state, self._bundles, settings.t_max or PASSES, is_plain)
        hulls, z, trial, value, predicted = proposal
        primal, dual = consensus.norms(state.rho, hulls.x - z, z - state.z)
        hulls = self._extended(hulls, trial, predicted)
        adapts = settings.rho is None or settings.adapt_rho
        state = judged(state, proposal, hulls, consensus, settings.gamma, adapts, is_plain)
        return state, Progress(primal, dual, self._is_done(value, predicted))

    def save(self, state: SdmState | None, snapshot: Snapshot) -> None:
        self._oracle.save(snapshot)
        if state:
            save_state(snapshot, state)

    def restore(self, snapshot: Snapshot) -> SdmState | None:
        self._oracle.restore(snapshot)
        return restored(snapshot)


ENTRY = hull_entry(SdmAlm, SdmSettings)
