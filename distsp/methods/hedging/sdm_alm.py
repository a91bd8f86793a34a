"""SDM-GS-ALM: an augmented Lagrangian method for the Lagrangian dual of an integer program.

It follows Oliveira's talk on combining progressive hedging with a Frank-Wolfe method. A step solves
the augmented Lagrangian over the hulls by Gauss-Seidel passes, which gives trial prices. One MILP a
bundle then proves a bound at those prices and adds a vertex. The prices are kept only if the bound
rose by enough of what the hulls promised.
"""

from dataclasses import dataclass, replace

from distsp.arrays import Floats
from distsp.methods.hedging.hull import EXACT_STEPS, TRACKING_STEPS, HullProblem, Hulls
from distsp.methods.hedging.hull_sweeps import HullMethod
from distsp.methods.hedging.penalty import residuals
from distsp.methods.method import Context, Progress
from distsp.parallel.snapshot import Snapshot
from distsp.subproblems.milp_oracle import OracleSettings

PASSES, MOMENTUM_RESTART = 200, 50  # passes are far cheaper than a sweep of MILPs
MIN_RHO_CHANGE, MAX_RHO_CHANGE = 0.85, 3.0
RHO_RANGE = 1e4  # on either side of the first ρ


@dataclass(frozen=True)
class SdmSettings:
    oracle: OracleSettings
    rho: float | None = None
    t_max: int | None = None  # if given, that many exact passes with no momentum, as in the talk
    gamma: float = 0.1
    adapts_rho: bool = True


@dataclass(frozen=True)
class SdmState:
    hulls: Hulls
    z: Floats
    w: Floats  # the last serious step's prices
    first_rho: Floats
    rho_factor: float = 1.0


class SdmAlm(HullMethod[SdmState]):
    def __init__(self, settings: SdmSettings, context: Context) -> None:
        super().__init__(settings.oracle, context)
        self._settings = settings

    def start(self) -> tuple[SdmState, Progress]:
        hulls, z, rho = self._sweeps.start(self._settings.rho)
        return SdmState(hulls, z, self._bundles.zeros(), rho), Progress(is_done=not len(rho))

    def step(self, state: SdmState) -> tuple[SdmState, Progress]:
        settings, sweeps, bundles = self._settings, self._sweeps, self._bundles
        state = replace(state, hulls=sweeps.with_policy(state.hulls, state.w))
        rho = state.first_rho * state.rho_factor
        hulls, z = self._gauss_seidel(state, rho)
        trial = state.w + rho * (hulls.x - z)
        primal, dual = residuals(bundles, rho, hulls.x - z, z - state.z)
        value = sweeps.value(hulls, state.w)
        promised = bundles.expected(hulls.mixed_values_at(trial)) - value  # the talk's φ̂ − φ
        hulls = sweeps.extend(hulls, trial, promised)
        share = (sweeps.value(hulls, trial) - value) / promised if promised > 0 else 0.0
        state = replace(state, hulls=hulls, z=z, w=trial if share >= settings.gamma else state.w)
        if settings.adapts_rho:
            change = _talks_change(share) if settings.t_max else _change(share)
            factor = min(max(state.rho_factor * change, 1 / RHO_RANGE), RHO_RANGE)
            state = replace(state, rho_factor=factor)
        return state, Progress(primal, dual, sweeps.is_done(value, promised))

    def certify(self, state: SdmState) -> float:
        return self._sweeps.certify(state.z)

    def balance(self, state: SdmState) -> SdmState:
        if not (move := self._oracle.rebalance()):
            return state
        return replace(state, hulls=state.hulls.moved(move), z=move(state.z), w=move(state.w))

    def save(self, state: SdmState | None, snapshot: Snapshot) -> None:
        self._oracle.save(snapshot)
        if state:
            self._sweeps.save(snapshot, state.hulls, state.z, state.w)
            snapshot.keep(first_rho=state.first_rho, rho_factor=state.rho_factor)

    def restore(self, snapshot: Snapshot) -> SdmState | None:
        if not (saved := self._sweeps.restore(snapshot)):
            return None
        return SdmState(*saved, snapshot["first_rho"], float(snapshot["rho_factor"]))

    def _gauss_seidel(self, state: SdmState, rho: Floats) -> tuple[Hulls, Floats]:
        """Alternating over x and z is gradient descent in z, so Nesterov's momentum applies."""
        problem, z, ahead = HullProblem(state.hulls, rho), state.z, state.z
        is_plain = self._settings.t_max is not None
        for k in range(self._settings.t_max or PASSES):
            hulls = problem.minimise(ahead, state.w, EXACT_STEPS if is_plain else TRACKING_STEPS)
            last, z = z, self._bundles.mean(hulls.x)
            age = 0 if is_plain else k % MOMENTUM_RESTART
            ahead = z + age / (age + 3) * (z - last)
        return hulls, z


def _talks_change(share: float) -> float:
    """Fit a parabola to the step's gain, and aim at its top."""
    return 1 / min(max(2 * (1 - share), 0.1), 10.0)


def _change(share: float) -> float:
    """Aim twice as far as the talk does and retreat slowly: a null step improves the hulls too."""
    return min(max(1 / max(1 - share, 0.01), MIN_RHO_CHANGE), MAX_RHO_CHANGE)
