"""FW-PH: progressive hedging on the convex hulls of an integer program's bundles.

It follows Oliveira's talk on combining progressive hedging with a Frank-Wolfe method, whose
algorithms 2 and 3 are one step here. By default the step then goes on with more PH iterations over
the same hulls, which need no MILP.
"""

from dataclasses import dataclass, replace

from distsp.arrays import Floats
from distsp.methods.hedging.hull import EXACT_STEPS, TRACKING_STEPS, HullProblem, Hulls
from distsp.methods.hedging.vertex_oracle import VertexOracle
from distsp.methods.method import Context, Progress

FIRST_ITERATIONS, MAX_ITERATIONS = 2.0, 200.0  # over the hulls, in one step
GROWTH = 1.2


@dataclass(frozen=True)
class FwphSettings:
    bundle_size: int | None = None
    rho: float | None = None
    t_max: int | None = None  # if given, the talk's method, with up to that many MILPs a step
    alpha: float = 1.0
    tau: float = 0.0


@dataclass(frozen=True)
class FwphState:
    hulls: Hulls
    z: Floats
    w: Floats
    rho: Floats
    hull_iterations: float = FIRST_ITERATIONS


class Fwph:
    def __init__(self, settings: FwphSettings, context: Context) -> None:
        self._settings, self._oracle = settings, VertexOracle(settings.bundle_size, context)
        self._parts = self._oracle.parts
        self.description = self._parts.describe()

    def start(self) -> tuple[FwphState, Progress]:
        hulls, z, rho = self._oracle.start(self._settings.rho)
        return FwphState(hulls, z, rho * (hulls.x - z), rho), Progress(is_done=not len(rho))

    def step(self, state: FwphState) -> tuple[FwphState, Progress]:
        oracle, settings, rho = self._oracle, self._settings, state.rho
        # With one MILP a step, convergence needs hulls that have a point in common.
        hulls, z, w = oracle.with_policy(state.hulls, state.w), state.z, state.w
        for t in range(settings.t_max or 1):
            prices = w + rho * (hulls.x - z) * (1.0 if t else settings.alpha)
            hulls = oracle.extend(hulls, prices, is_bound=t == 0)
            value = oracle.expected(hulls.values_at(prices).min(axis=1))
            gain = (
                oracle.expected(hulls.mixed_values_at(prices)) - value
            )  # the mean of the talk's Γ
            problem = HullProblem(hulls, rho)
            hulls = problem.minimise(z, w, EXACT_STEPS)
            if gain <= settings.tau:
                break
        for k in range(1 if settings.t_max else round(state.hull_iterations)):
            hulls = problem.minimise(z, w, TRACKING_STEPS) if k else hulls
            z = self._parts.mean(hulls.x)
            w = w + rho * (hulls.x - z)
        progress = oracle.progress(hulls.x - z, z - state.z, rho)
        residual = progress.primal_residual**2 + progress.dual_residual**2
        if oracle.is_negligible(gain + 100 * residual, value):
            oracle.exhaust_search(z)
            progress = replace(progress, is_done=True)
        iterations = min(state.hull_iterations * GROWTH, MAX_ITERATIONS)
        return FwphState(hulls, z, w, rho, iterations), progress

    def certify(self, state: FwphState) -> float:
        return self._oracle.certify(state.z, state.w)
