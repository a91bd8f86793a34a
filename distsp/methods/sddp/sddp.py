"""Stochastic dual dynamic programming, after Pereira and Pinto, Multi-stage stochastic optimization
applied to energy planning; with quadratic cuts, Guigues's SQDP.

A step is a forward pass along a few random paths, and a backward pass along them all.
"""

import math
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.appraisal import Appraisal
from distsp.certificate.estimate import Interval
from distsp.context import Context
from distsp.cuts.links import has_convex_stages, links_of, without_stages_to_cut
from distsp.cuts.master_problem import Point
from distsp.errors import OutOfTime
from distsp.methods.entry import MethodEntry
from distsp.methods.method import Method, Progress
from distsp.methods.sddp.cut_policy import CutPolicy, ForwardPass, fits
from distsp.parallel.snapshot import Share, Snapshot
from distsp.problem.independence import first_dependent_stage
from distsp.problem.model import CompiledProblem
from distsp.problem.risk import risk_adjusted

PATHS = 500  # by default, which gives the mean to within a tenth of the standard deviation
FIRST_PATHS, BATCH_GROWTH = 3, 8  # on a rank, of a simulation under a time limit
SIMULATION_SHARE = 0.25  # of the time limit, so that training keeps most of it
FIRST_SIMULATION = 10  # steps, before which the policy is not worth simulating
NOISE_SHARE = 0.1  # of the estimate's half-width: a gain in the bound that no simulation could see
TRAINING, SIMULATING = 0, 1  # streams of a seed


@dataclass(frozen=True)
class SddpSettings:
    paths: int | None
    seed: int


@dataclass(frozen=True)
class SqdpSettings(SddpSettings):
    modulus: float | None  # None for each stage's largest


@dataclass(frozen=True)
class SddpState:
    root: Point
    bounds: tuple[float, ...]  # after each step


class Sddp(Method[SddpState]):
    def __init__(self, settings: SddpSettings, context: Context) -> None:
        self._settings, self._context, self._allowed = settings, context, context.solver.allowed_gap
        modulus = settings.modulus if isinstance(settings, SqdpSettings) else 0.0
        with context.comm.within_time():
            self._links = links_of(context.problem, modulus)
        self._policy = CutPolicy(context, self._links)
        self._paths = settings.paths or PATHS
        self._weakest: list[Floats] | None = None  # states that the last check found poorly served
        self._checked_at: int | None = None
        self._has_converged = False
        self._began, self._check_seconds = perf_counter(), math.inf
        self._pass_seconds = self._solve_seconds = 0.0  # of one path forward, and of one node
        moduli = [link.modulus for link in self._links[1:-1]]
        kind = "affine cuts" + "; the costs prove no modulus" * (modulus is None)
        if any(moduli):
            kind = f"quadratic cuts, modulus {min(moduli):.6g}"
            kind += f" to {max(moduli):.6g}" * (max(moduli) > 1.001 * min(moduli))
        simulated = f"simulated on {self._paths:,} paths"
        check = "checked at every node" if self._policy.tree else simulated
        self.description = f"{kind}; the policy is {check}"

    @property
    def share(self) -> Share:
        return Share(self._policy.tree.scenarios if self._policy.tree else range(0))

    def start(self) -> tuple[SddpState, Progress]:
        return self.step(SddpState(self._policy.master.lowest(), ()))

    def step(self, state: SddpState) -> tuple[SddpState, Progress]:
        if self._has_converged:
            return state, Progress(is_done=True)
        policy, weakest, self._weakest = self._policy, self._weakest, None
        seed = [self._settings.seed, TRAINING, len(state.bounds)]
        began = perf_counter()
        visited = policy.trial_states(state.root, seed)
        turned, solved = perf_counter(), policy.solved
        if weakest:
            visited = [np.vstack(pair) for pair in zip(visited, weakest, strict=True)]
        has_learnt = policy.backward_pass(visited)
        self._pass_seconds = turned - began
        self._solve_seconds = (perf_counter() - turned) / max(policy.solved - solved, 1)
        root = self._solve_root()
        state = SddpState(root, (*state.bounds, self._context.certificate.bound))
        is_done = bool(policy.tree and weakest) and not has_learnt and root.bound > -math.inf
        return state, Progress(is_done=is_done, wants_certificate=self._is_check_due(state))

    def certify(self, state: SddpState) -> float:
        policy, certificate, steps = self._policy, self._context.certificate, len(state.bounds)
        self._checked_at = steps
        with self._context.comm.timers.measure("incumbent"):
            if policy.tree:
                whole, self._weakest = policy.unfold(state.root)
                certificate.offer_policy(whole)
                return self._check_work
            seed = [self._settings.seed, SIMULATING + self._has_converged, steps]
            paths = self._simulate(state.root, seed)
        certificate.estimate = self._estimate(state.root, paths)
        if estimate := certificate.estimate:
            allowed, bound = self._allowed(estimate.mean), certificate.bound
            is_level = self._recent_gain(state) <= self._negligible_gain(state)
            self._has_converged |= estimate.high - bound <= allowed
            self._has_converged |= estimate.low - bound <= allowed and is_level
        else:
            self._weakest = paths.states
        return self._check_work

    def certificate_seconds(self) -> float:
        policy, comm = self._policy, self._context.comm
        solves = self._check_work * policy.pass_size * policy.paths_a_pass / comm.size
        expected = self._pass_seconds + min(solves * self._solve_seconds, self._check_seconds)
        # A simulation makes do with fewer paths, so training keeps most of the time.
        limit = comm.timers.deadline - self._began
        allowed = math.inf if policy.tree else SIMULATION_SHARE * limit
        return min(expected, max(allowed, FIRST_PATHS * self._pass_seconds))

    def save(self, state: SddpState | None, snapshot: Snapshot) -> None:
        snapshot.keep(**self._policy.arrays())
        if state:
            snapshot.keep(bounds=state.bounds, root=state.root.x)

    def restore(self, snapshot: Snapshot) -> SddpState | None:
        if "bounds" not in snapshot or not fits(snapshot.common, self._links, with_curvature=True):
            return None
        self._policy.take_up(snapshot.common)
        x, bounds = snapshot["root"], tuple(snapshot["bounds"].tolist())
        self._context.certificate.first_stage = None if self._policy.tree else x
        return SddpState(self._policy.master.point_at(x), bounds)

    def _simulate(self, root: Point, seed: list[int]) -> ForwardPass:
        """Simulate in batches that suit the time left, so that a limit costs only paths."""
        comm, run, batches, done = self._context.comm, self._context.solver, list[ForwardPass](), 0
        began, size = perf_counter(), FIRST_PATHS * comm.size
        size = size if run.deadline < math.inf else self._paths
        try:
            while (size := min(size, self._paths - done)) > 0:
                chosen = range(done, done + size)
                batches.append(self._policy.forward_pass(root, self._paths, seed, chosen))
                done += size
                pace = done / (perf_counter() - began)
                affordable = min(BATCH_GROWTH * done, 0.9 * pace * run.seconds_left)
                size = int(comm.reduce(affordable, "min"))
        except OutOfTime:
            if not batches:
                raise
        self._check_seconds = (perf_counter() - began) * self._paths / done
        costs, reductions, states = zip(*batches, strict=True)
        visited = list(map(np.vstack, zip(*states, strict=True)))
        return ForwardPass(np.hstack(costs), np.hstack(reductions), visited)

    def _estimate(self, root: Point, paths: ForwardPass) -> Interval | None:
        if not np.isfinite(paths.costs).all():
            return None
        totals = np.vstack([paths.costs, paths.costs - paths.reductions])
        if risk := self._context.problem.risk:
            threshold = risk.offset + risk.unit * root.x[risk.columns[0]]
            totals = risk_adjusted(totals, risk.weight, risk.level, threshold)
        cost, capped, unpenalised = totals.mean(axis=1).tolist()
        self._context.certificate.best_under_cap = Appraisal(cost, 0.0, capped, unpenalised)
        return Interval.of_mean(totals[0])

    def _solve_root(self) -> Point:
        point, certificate = self._policy.master.lowest(), self._context.certificate
        certificate.offer_bound(point.bound)
        certificate.first_stage = None if self._policy.tree else point.x
        return point

    def _recent_gain(self, state: SddpState) -> float:
        """The rise of the bound over the last third of the run."""
        span = max(2, len(state.bounds) // 3)
        earlier = state.bounds[-1 - span] if len(state.bounds) > span else -math.inf
        return state.bounds[-1] - earlier if earlier > -math.inf else math.inf

    def _negligible_gain(self, state: SddpState) -> float:
        estimate = self._context.certificate.estimate
        noise = NOISE_SHARE * (estimate.high - estimate.mean) if estimate else 0.0
        return max(self._allowed(state.bounds[-1]), noise)

    @property
    def _check_work(self) -> float:
        policy, tree = self._policy, self._context.problem.tree
        solves = sum(tree.counts) if policy.tree else self._paths * tree.stages
        return solves / (policy.pass_size * policy.paths_a_pass)

    def _is_check_due(self, state: SddpState) -> bool:
        """A check comes soon once the bound is level, and otherwise takes a third of the time."""
        steps, work = len(state.bounds), self._check_work
        is_level = self._recent_gain(state) <= self._negligible_gain(state)
        waited = steps - (self._checked_at or 0)
        if not self._policy.tree:
            is_spaced = steps >= FIRST_SIMULATION and waited >= steps / 4
            return is_spaced and (is_level or waited >= 2 * work)
        if is_level:
            return self._checked_at is None or waited >= min(work / 4, steps / 2)
        return waited >= 2 * work


def _unsupported(problem: CompiledProblem) -> str | None:
    if (t := first_dependent_stage(problem)) is None:
        return without_stages_to_cut(problem)
    stage = problem.stages[t].name
    return f"needs independent stages, and the outcomes of {stage} depend on earlier ones"


ENTRY = MethodEntry(
    Sddp,
    SddpSettings,
    takes_quadratic_rows=True,
    unsupported=_unsupported,
    is_advisable=has_convex_stages,
    samples_paths=True,
    ray_search_after=12,  # by then the box around an unbounded node has grown a hundredfold
)
QUADRATIC_ENTRY = replace(ENTRY, settings=SqdpSettings)
