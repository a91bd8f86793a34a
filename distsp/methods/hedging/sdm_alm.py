"""SDM-GS-ALM: an augmented Lagrangian method for the Lagrangian dual of an integer program.

It follows Oliveira's talk on combining progressive hedging with a Frank-Wolfe method. A step solves
the augmented Lagrangian over the hulls by Gauss-Seidel passes, which gives trial prices. One MILP a
bundle then proves a bound at those prices and adds a vertex. The prices are kept only if the bound
rose by enough of what the hulls promised.
"""

from dataclasses import dataclass, replace

from distsp.arrays import Floats
from distsp.methods.hedging.hull import EXACT_STEPS, TRACKING_STEPS, HullProblem, Hulls
from distsp.methods.hedging.vertex_oracle import VertexOracle
from distsp.methods.method import Context, Progress

PASSES, MOMENTUM_RESTART = 200, 50  # passes are far cheaper than a sweep of MILPs
MIN_RHO_CHANGE, MAX_RHO_CHANGE = 0.85, 3.0
RHO_RANGE = 1e4  # on either side of the first ρ


@dataclass(frozen=True)
class SdmSettings:
    bundle_size: int | None = None
    rho: float | None = None
    t_max: int | None = None  # if given, that many exact passes with no momentum, as in the talk
    gamma: float = 0.1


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
        self._settings, self._oracle = settings, VertexOracle(settings.bundle_size, context)
        self._parts = self._oracle.parts
        self.description = self._parts.describe()

    def start(self) -> tuple[SdmState, Progress]:
        hulls, z, rho = self._oracle.start(self._settings.rho)
        state = SdmState(
            hulls, z, self._parts.zeros(), self._oracle.expected(hulls.costs[:, 0]), rho
        )
        return state, Progress(is_done=not len(rho))

    def step(self, state: SdmState) -> tuple[SdmState, Progress]:
        oracle, rho = self._oracle, state.first_rho * state.rho_factor
        hulls, z = self._gauss_seidel(state, rho)
        trial = state.w + rho * (hulls.x - z)
        progress = oracle.progress(hulls.x - z, z - state.z, rho)
        promised = oracle.expected(hulls.mixed_values_at(trial)) - state.value  # the talk's φ̂ − φ
        if oracle.is_negligible(promised, state.value):
            oracle.exhaust_search(z)
            return replace(state, hulls=hulls, z=z), replace(progress, is_done=True)
        hulls = oracle.extend(hulls, trial)
        value = oracle.expected(hulls.values_at(trial).min(axis=1))
        share = (value - state.value) / promised
        state = replace(state, hulls=hulls, z=z)
        if share >= self._settings.gamma:
            state = replace(state, w=trial, value=value)
        if self._settings.rho is None:
            state = replace(state, rho_factor=_adapted(state.rho_factor, share))
        return state, progress

    def certify(self, state: SdmState) -> float:
        return self._oracle.certify(state.z, state.w)

    def _gauss_seidel(self, state: SdmState, rho: Floats) -> tuple[Hulls, Floats]:
        """Alternating over x and z is gradient descent in z, so Nesterov's momentum applies."""
        problem, z, ahead = HullProblem(state.hulls, rho), state.z, state.z
        is_plain = self._settings.t_max is not None
        for k in range(self._settings.t_max or PASSES):
            hulls = problem.minimise(ahead, state.w, EXACT_STEPS if is_plain else TRACKING_STEPS)
            last, z = z, self._parts.mean(hulls.x)
            age = 0 if is_plain else k % MOMENTUM_RESTART
            ahead = z + age / (age + 3) * (z - last)
        return hulls, z


def _adapted(factor: float, share: float) -> float:
    """The talk's rule fits a parabola to the step's gain and aims at its top. This one aims twice
    as far and retreats slowly, since a null step still improves the hulls."""
    change = min(max(1 / max(1 - share, 0.01), MIN_RHO_CHANGE), MAX_RHO_CHANGE)
    return min(max(factor * change, 1 / RHO_RANGE), RHO_RANGE)
