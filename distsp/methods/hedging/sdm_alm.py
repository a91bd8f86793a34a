"""SDM-GS-ALM: an augmented Lagrangian method for the Lagrangian dual of an integer program.

It follows Oliveira's talk on combining progressive hedging with a Frank-Wolfe method. A step solves
the augmented Lagrangian over the hulls by Gauss-Seidel passes, which gives trial multipliers. One
MILP a bundle then proves a bound there and adds a vertex. The step is serious, and the multipliers
are kept, only if the bound rose by enough of what the hulls predicted.
"""

from dataclasses import dataclass, replace

from distsp.arrays import Floats
from distsp.context import Context
from distsp.methods.hedging.hull import EXACT_STEPS, TRACKING_STEPS, HullProblem, Hulls
from distsp.methods.hedging.hull_method import HullMethod, hull_entry
from distsp.methods.hedging.integer import IntegerSettings
from distsp.methods.method import Progress
from distsp.parallel.snapshot import Snapshot

PASSES, MOMENTUM_RESTART = 200, 50  # passes are far cheaper than a sweep of MILPs
MIN_RHO_CHANGE, MAX_RHO_CHANGE = 0.85, 3.0  # ρ retreats slowly: a null step improves the hulls too
RHO_RANGE = 1e4  # on either side of the first ρ, so that a run of null steps cannot stop the method


@dataclass(frozen=True)
class SdmSettings(IntegerSettings):
    t_max: int | None  # if given, that many exact passes with no momentum, as in the talk
    gamma: float
    adapt_rho: bool


@dataclass(frozen=True)
class SdmState:
    hulls: Hulls
    z: Floats
    w: Floats  # the last serious step's multipliers
    first_rho: Floats
    rho_factor: float = 1.0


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
        rho = state.first_rho * state.rho_factor
        hulls, z = self._gauss_seidel(state, rho)
        trial, value = state.w + rho * (hulls.x - z), self._value(hulls, state.w)
        primal, dual = consensus.norms(rho, hulls.x - z, z - state.z)
        predicted = consensus.expected(hulls.mixed_values_at(trial)) - value  # the talk's φ̂ − φ
        hulls = self._extended(hulls, trial, predicted)
        share = (self._value(hulls, trial) - value) / predicted if predicted > 0 else 0.0
        state = replace(state, hulls=hulls, z=z, w=trial if share >= settings.gamma else state.w)
        if settings.rho is None or settings.adapt_rho:
            factor = state.rho_factor * (_talks_change(share) if settings.t_max else _change(share))
            state = replace(state, rho_factor=min(max(factor, 1 / RHO_RANGE), RHO_RANGE))
        return state, Progress(primal, dual, self._is_done(value, predicted))

    def certify(self, state: SdmState) -> float:
        return self._search_near(state.z, self._oracle.milps.x, self._has_ended)

    def balance(self, state: SdmState) -> SdmState:
        if not (move := self._rebalance()):
            return state
        return replace(state, hulls=state.hulls.moved(move), z=move(state.z), w=move(state.w))

    def save(self, state: SdmState | None, snapshot: Snapshot) -> None:
        self._oracle.save(snapshot)
        if state:
            self._save_hulls(snapshot, state.hulls, state.z, state.w)
            snapshot.keep(first_rho=state.first_rho, rho_factor=state.rho_factor)

    def restore(self, snapshot: Snapshot) -> SdmState | None:
        saved = self._restore_hulls(snapshot)
        return saved and SdmState(*saved, snapshot["first_rho"], float(snapshot["rho_factor"]))

    def _gauss_seidel(self, state: SdmState, rho: Floats) -> tuple[Hulls, Floats]:
        """Alternating over x and z is gradient descent in z, so Nesterov's momentum applies."""
        problem, z, ahead = HullProblem(state.hulls, rho), state.z, state.z
        is_plain = self._settings.t_max is not None
        for k in range(self._settings.t_max or PASSES):
            hulls = problem.minimise(ahead, state.w, EXACT_STEPS if is_plain else TRACKING_STEPS)
            last, z = z, self._bundles.consensus.mean(hulls.x)
            age = 0 if is_plain else k % MOMENTUM_RESTART
            ahead = z + age / (age + 3) * (z - last)
        return hulls, z


def _talks_change(share: float) -> float:
    """The factor on ρ that aims at the top of a parabola through the step's gain."""
    return 1 / min(max(2 * (1 - share), 0.1), 10.0)


def _change(share: float) -> float:
    """The factor on ρ that aims twice as far as the talk does."""
    return min(max(1 / max(1 - share, 0.01), MIN_RHO_CHANGE), MAX_RHO_CHANGE)


ENTRY = hull_entry(SdmAlm, SdmSettings)
