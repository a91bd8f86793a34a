"""FW-PH: progressive hedging on the convex hulls of an integer program's bundles.

It follows Oliveira's talk on combining progressive hedging with a Frank-Wolfe method, whose
algorithms 2 and 3 are one step here. By default the step then goes on with more PH iterations over
the same hulls, which need no MILP, and starts them from the best multipliers so far.
"""

from dataclasses import dataclass

from distsp.arrays import Floats
from distsp.context import Context
from distsp.methods.hedging.hull import EXACT_STEPS, TRACKING_STEPS, HullProblem, Hulls
from distsp.methods.hedging.hull_method import HullMethod, HullSettings, hull_entry
from distsp.methods.method import Progress
from distsp.parallel.snapshot import Snapshot

# A step's iterations over the hulls grow while the bound does, and shrink once it overshoots.
FIRST_ITERATIONS, MAX_ITERATIONS, GROWTH, RETREAT = 2.0, 200.0, 1.5, 0.7
RESIDUAL_WEIGHT = 100.0  # the steps over which a residual may still turn into a gain


@dataclass(frozen=True)
class FwphSettings(HullSettings):
    t_max: int | None  # if given, the talk's method, with up to that many MILPs a step
    alpha: float
    tau: float


@dataclass(frozen=True)
class FwphState:
    hulls: Hulls
    z: Floats
    w: Floats
    rho: Floats
    best_w: Floats
    hull_iterations: float = FIRST_ITERATIONS
    predicted_increase: float = 0.0  # of the bound, judged by the last step


class Fwph(HullMethod[FwphState]):
    def __init__(self, settings: FwphSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._settings = settings

    def start(self) -> tuple[FwphState, Progress]:
        hulls, z, rho = self._first_hulls(self._settings.rho)
        state = FwphState(hulls, z, rho * (hulls.x - z), rho, self._bundles.zeros())
        return state, Progress(is_done=not len(rho))

    def step(self, state: FwphState) -> tuple[FwphState, Progress]:
        settings, consensus, rho = self._settings, self._bundles.consensus, state.rho
        # With one MILP a step, convergence needs hulls that have a point in common.
        hulls, z, w = self._with_policy(state.hulls, state.w), state.z, state.w
        for t in range(settings.t_max or 1):
            trial = w + rho * (hulls.x - z) * (1.0 if t else settings.alpha)
            mixed = consensus.expected(hulls.mixed_values_at(trial))
            room = self._value(hulls, trial) - self._oracle.best_bound
            increase = min(state.predicted_increase, room)
            hulls = self._extended(hulls, trial, increase, is_bound=t == 0)
            value, problem = self._value(hulls, trial), HullProblem(hulls, rho)
            problem.minimise(z, w, EXACT_STEPS)
            hulls = problem.hulls
            if mixed - value <= settings.tau:  # the mean of the talk's Γ
                break
        has_overshot = value < self._value(hulls, state.best_w) and not settings.t_max
        w, best_w = (state.best_w, state.best_w) if has_overshot else (w, trial)
        for k in range(1 if settings.t_max else round(state.hull_iterations)):
            x = problem.minimise(z, w, TRACKING_STEPS) if k or has_overshot else problem.x
            z = consensus.mean(x)
            w = w + rho * (x - z)
        hulls = problem.hulls
        primal, dual = consensus.norms(rho, hulls.x - z, z - state.z)
        increase = mixed - value + RESIDUAL_WEIGHT * (primal**2 + dual**2)
        iterations = state.hull_iterations * (RETREAT if has_overshot else GROWTH)
        if iterations < FIRST_ITERATIONS and settings.rho is None and not settings.t_max:
            rho = rho * RETREAT
        iterations = min(max(iterations, FIRST_ITERATIONS), MAX_ITERATIONS)
        progress = Progress(primal, dual, self._is_done(value, increase))
        return FwphState(hulls, z, w, rho, best_w, iterations, increase), progress

    def save(self, state: FwphState | None, snapshot: Snapshot) -> None:
        self._oracle.save(snapshot)
        if state:
            state.hulls.save(snapshot)
            snapshot.keep_rows(z=state.z, w=state.w, best_prices=state.best_w)
            snapshot.keep(rho=state.rho, hull_iterations=state.hull_iterations)
            snapshot.keep(predicted_increase=state.predicted_increase)

    def restore(self, snapshot: Snapshot) -> FwphState | None:
        self._oracle.restore(snapshot)
        if "z" not in snapshot or not len(self._bundles.hedged):
            return None
        saved = Hulls.restored(snapshot), snapshot["z"], snapshot["w"]
        figures = float(snapshot["hull_iterations"]), float(snapshot["predicted_increase"])
        return FwphState(*saved, snapshot["rho"], snapshot["best_prices"], *figures)


ENTRY = hull_entry(Fwph, FwphSettings)
