"""FW-PH: progressive hedging on the convex hulls of an integer program's bundles.

It follows Oliveira's talk on combining progressive hedging with a Frank-Wolfe method, whose
algorithms 2 and 3 are one step here. By default the step then goes on with more PH iterations over
the same hulls, which need no MILP, and starts them from the best prices so far.
"""

from dataclasses import dataclass, replace

from distsp.arrays import Floats
from distsp.methods.hedging.hull import EXACT_STEPS, TRACKING_STEPS, HullProblem, Hulls
from distsp.methods.hedging.hull_sweeps import HullMethod
from distsp.methods.hedging.penalty import residuals
from distsp.methods.method import Context, Progress
from distsp.parallel.snapshot import Snapshot
from distsp.subproblems.milp_oracle import OracleSettings

FIRST_ITERATIONS, MAX_ITERATIONS = 2.0, 200.0  # over the hulls, in one step
GROWTH, RETREAT = 1.5, 0.7
RESIDUAL_WEIGHT = 100.0  # the steps over which a residual may still turn into a gain


@dataclass(frozen=True)
class FwphSettings:
    oracle: OracleSettings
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
    best_multipliers: Floats
    hull_iterations: float = FIRST_ITERATIONS
    predicted_increase: float = 0.0  # what the bound may still gain, judged by the last step


class Fwph(HullMethod[FwphState]):
    def __init__(self, settings: FwphSettings, context: Context) -> None:
        super().__init__(settings.oracle, context)
        self._settings = settings

    def start(self) -> tuple[FwphState, Progress]:
        hulls, z, rho = self._sweeps.start(self._settings.rho)
        zero = self._bundles.zeros()
        state = FwphState(hulls, z, rho * (hulls.x - z), rho, zero)
        return state, Progress(is_done=not len(rho))

    def step(self, state: FwphState) -> tuple[FwphState, Progress]:
        settings, sweeps, bundles, rho = self._settings, self._sweeps, self._bundles, state.rho
        # With one MILP a step, convergence needs hulls that have a point in common.
        hulls, z, w = sweeps.with_policy(state.hulls, state.w), state.z, state.w
        for t in range(settings.t_max or 1):
            multipliers = w + rho * (hulls.x - z) * (1.0 if t else settings.alpha)
            mixed = bundles.expected(hulls.mixed_values_at(multipliers))
            predicted_increase = min(
                state.predicted_increase, sweeps.value(hulls, multipliers) - self._oracle.best_bound
            )
            hulls = sweeps.extend(hulls, multipliers, predicted_increase, is_bound=t == 0)
            value = sweeps.value(hulls, multipliers)
            problem = HullProblem(hulls, rho)
            hulls = problem.minimise(z, w, EXACT_STEPS)
            if mixed - value <= settings.tau:  # the mean of the talk's Γ
                break
        has_overshot = value < sweeps.value(hulls, state.best_multipliers) and not settings.t_max
        if has_overshot:
            w = state.best_multipliers
        else:
            state = replace(state, best_multipliers=multipliers)
        for k in range(1 if settings.t_max else round(state.hull_iterations)):
            hulls = problem.minimise(z, w, TRACKING_STEPS) if k or has_overshot else hulls
            z = bundles.mean(hulls.x)
            w = w + rho * (hulls.x - z)
        primal, dual = residuals(bundles, rho, hulls.x - z, z - state.z)
        predicted_increase = mixed - value + RESIDUAL_WEIGHT * (primal**2 + dual**2)
        iterations = state.hull_iterations * (RETREAT if has_overshot else GROWTH)
        if iterations < FIRST_ITERATIONS and settings.rho is None and not settings.t_max:
            rho = rho * RETREAT
        iterations = min(max(iterations, FIRST_ITERATIONS), MAX_ITERATIONS)
        progress = Progress(primal, dual, sweeps.is_done(value, predicted_increase))
        return FwphState(
            hulls, z, w, rho, state.best_multipliers, iterations, predicted_increase
        ), progress

    def certify(self, state: FwphState) -> float:
        return self._sweeps.certify(state.z)

    def balance(self, state: FwphState) -> FwphState:
        if not (move := self._oracle.rebalance()):
            return state
        z, w, best_multipliers = map(move, (state.z, state.w, state.best_multipliers))
        return replace(
            state, hulls=state.hulls.moved(move), z=z, w=w, best_multipliers=best_multipliers
        )

    def save(self, state: FwphState | None, snapshot: Snapshot) -> None:
        self._oracle.save(snapshot)
        if state:
            self._sweeps.save(snapshot, state.hulls, state.z, state.w)
            snapshot.keep_rows(best_prices=state.best_multipliers)
            snapshot.keep(
                rho=state.rho,
                hull_iterations=state.hull_iterations,
                hope=state.predicted_increase,
            )

    def restore(self, snapshot: Snapshot) -> FwphState | None:
        if not (saved := self._sweeps.restore(snapshot)):
            return None
        iterations, predicted_increase = float(snapshot["hull_iterations"]), float(snapshot["hope"])
        return FwphState(
            *saved, snapshot["rho"], snapshot["best_prices"], iterations, predicted_increase
        )
