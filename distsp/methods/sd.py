"""Regularised stochastic decomposition, after Higle and Sen, Stochastic decomposition: an algorithm
for two-stage linear programs with recourse.

A step takes more observations, and solves only those. Their duals give cuts for all observations
so far. An old cut is extended to the new observations at its own point, so no bound on the recourse
cost is needed. The problem is a sample: its first half is the stream, and its second half is held
back for the estimate. Nothing here is a proof.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distsp.arrays import CHUNK_ENTRIES, Floats, Ints
from distsp.certificate.estimate import Interval
from distsp.context import Context
from distsp.cuts.cut_pool import ONLY, CutPool, tangents
from distsp.cuts.dual_pool import DualPool
from distsp.cuts.dual_sharing import RowLimits
from distsp.cuts.links import link_of, links_of
from distsp.cuts.master_problem import MasterProblem, Point
from distsp.cuts.node_programs import NodeLayout
from distsp.cuts.stabilisation import Centre, Evaluation, Trial, distance, stabilisation_of
from distsp.cuts.stage_solver import StageSolver, raise_failures
from distsp.errors import Breakdown, InputError, Unsuitable
from distsp.methods.entry import MethodEntry
from distsp.methods.method import Method, Progress
from distsp.parallel.snapshot import Share, Snapshot
from distsp.problem.model import MAX_SCENARIOS, CompiledProblem
from distsp.problem.scans import extremes
from distsp.solvers.interface import Status
from distsp.solvers.solver import Solver
from distsp.subproblems.bundle_solver import flagged

OBSERVATIONS = 40_000  # by default; the held half then estimates a mean to 1.4% of its deviation
FIRST_BATCH, FIRST_REVIEW = 8, 256  # observations; with fewer, a review would see only noise
SERIOUS = 0.2  # the share of the predicted decrease that moves the incumbent
FIRST_STEP = 0.2  # of the state's length
STEADY_REVIEWS = 2  # in a row, since one can be luck
WEIGHT_RANGE = 1e3  # on either side of the first proximal weight, which keeps the QP well scaled
MOST_DUALS = 3000  # every observation is compared with every dual


@dataclass(frozen=True)
class SdSettings:
    modulus: float | None


@dataclass(frozen=True)
class SdState:
    incumbent: Floats  # the root's columns, as are `candidate`, `reviewed` and each of `points`
    candidate: Floats
    points: Floats
    sums: Floats  # for each point, its cut's value and then slopes, summed over the observations
    reviewed: Floats  # the incumbent at half as many observations; at first, a far point
    seen: int = 0
    predicted_decrease: float = 0.0  # at the candidate
    weight: float = 0.0  # of the proximal term
    first_weight: float = 0.0
    next_review: int = FIRST_REVIEW
    steady: int = 0


ARRAYS = ("incumbent", "candidate", "points", "sums", "reviewed")
FIGURES = {"seen": int, "predicted_decrease": float, "weight": float, "first_weight": float}
FIGURES |= {"next_review": int, "steady": int}


class StochasticDecomposition(Method[SdState]):
    def __init__(self, settings: SdSettings, context: Context) -> None:
        self._context, problem, comm = context, context.problem, context.comm
        links, modulus = links_of(problem), settings.modulus or 0.0
        squares = problem.column_units[links[1].state] ** 2
        self._modulus, self._curvature = modulus, modulus * squares
        curved = [links[0], link_of(links[1].state, squares, modulus)]
        self._master = MasterProblem(problem, curved, 1, comm, context.solver)
        stabilisation = stabilisation_of(self._master, Evaluation.OBSERVED)
        assert stabilisation
        self._stabilisation = stabilisation
        layout = NodeLayout(problem, 1, links[1], links[2], 0)
        self._nodes = np.arange(comm.rank, problem.tree.scenarios, comm.size)
        self._leaves = StageSolver(layout, self._nodes, CutPool(1, 0, 0), context.solver)
        self._solver = Solver(replace(context.solver, shares_warm_starts=True))
        self._pool = DualPool(layout.stage.rows + 1, MOST_DUALS)
        self._stream = max(problem.tree.scenarios // 2, 1)
        kind = f"quadratic cuts of modulus {modulus:g}" if modulus else "affine cuts"
        self.description = f"{kind}, from up to {self._stream:,} observations"

    @property
    def share(self) -> Share:
        return Share(range(0))

    def start(self) -> tuple[SdState, Progress]:
        point = self._master.first_guess(lowest := self._master.lowest())
        none = np.zeros((0, len(point.x))), np.zeros((0, 1 + len(point.state)))
        return self.step(SdState(point.x, point.x, *none, lowest.x))

    def step(self, state: SdState) -> tuple[SdState, Progress]:
        master, out = self._master, self._master.layout.outgoing
        # More state variables need more steps for each doubling of the observations.
        seen = min(state.seen + max(FIRST_BATCH, state.seen // (8 + len(out))), self._stream)
        new, trials = self._own(state.seen, seen), np.array([state.incumbent, state.candidate])
        self._observe(new, trials)
        is_old = ~(state.points[:, None] == trials).all(axis=2).any(axis=1)
        extended = state.sums[is_old] + self._cut_sums(new, state.points[is_old])
        points = np.vstack([state.points[is_old], trials])
        sums = np.vstack([extended, self._cut_sums(self._own(0, seen), trials)])
        self._load_cuts(points, sums / seen)
        centre, trial = (master.point_at(x) for x in trials)
        gain = centre.value - trial.value
        is_serious = gain > SERIOUS * state.predicted_decrease
        centre = trial if is_serious else centre
        stabilisation, predicted = self._stabilisation, state.predicted_decrease
        size = float(np.linalg.norm(centre.state)) or self._context.problem.quantity_unit
        first = state.first_weight or 1 / stabilisation.reach_for(centre.state, FIRST_STEP * size)
        share = gain / predicted if predicted else 0.0
        outcome = Trial(distance(*trials[:, out]), share, -share)
        reach = stabilisation.after(1 / (state.weight or first), outcome, int(not is_serious))
        weight = min(max(1 / reach, first / WEIGHT_RANGE), first * WEIGHT_RANGE)
        candidate = stabilisation.point(Centre(centre.state, centre.value, 1 / weight), -math.inf)
        candidate = candidate if candidate.cost < math.inf else master.lowest()
        is_kept = master.cuts.used_at[0, : len(points)] > 0
        is_kept[-3 - len(out) // 4 :] = True
        predicted_decrease = max(centre.value - candidate.value, 0.0)
        state = replace(
            state, incumbent=centre.x, candidate=candidate.x, predicted_decrease=predicted_decrease
        )
        state = replace(state, points=points[is_kept], sums=sums[is_kept], seen=seen)
        state = replace(state, weight=weight, first_weight=first)
        state = self._reviewed(state, centre) if seen >= state.next_review else state
        self._context.certificate.first_stage = centre.x
        is_done = state.steady >= STEADY_REVIEWS or seen == self._stream
        length = float(np.linalg.norm(candidate.state - centre.state))
        return state, Progress(length, predicted_decrease, is_done, wants_certificate=False)

    def certify(self, state: SdState) -> float:
        comm, certificate = self._context.comm, self._context.certificate
        count, point = self._context.problem.tree.scenarios, self._master.point_at(state.incumbent)
        held, totals = self._own(self._stream, count), np.zeros(count)
        with comm.timers.measure("incumbent"):
            states = np.tile(point.state, (len(held), 1))
            totals[self._nodes[held]] = self._leaves.solve(held, states, keys=0 * held).cost
            raise_failures(comm, self._leaves)
        own = point.cost - float(self._curvature @ point.state**2) / 2
        totals = own + comm.reduce(totals)[self._stream :]
        is_known = len(totals) > 1 and np.isfinite(totals).all()
        certificate.estimate = Interval.of_mean(totals) if is_known else None
        certificate.first_stage = state.incumbent
        return 1.0

    def save(self, state: SdState | None, snapshot: Snapshot) -> None:
        if state:
            snapshot.keep(**{name: getattr(state, name) for name in (*ARRAYS, *FIGURES)})
            snapshot.keep(duals=self._pool.vertices, uses=self._pool.uses)

    def restore(self, snapshot: Snapshot) -> SdState | None:
        if "duals" not in snapshot:
            return None
        self._pool.vertices, self._pool.uses = snapshot["duals"], snapshot["uses"]
        figures = {name: kind(snapshot[name]) for name, kind in FIGURES.items()}
        fields: dict[str, Any] = {name: snapshot[name] for name in ARRAYS} | figures
        return SdState(**fields)

    def _own(self, start: int, end: int) -> Ints:
        """This rank's observations in a span, as places among its nodes."""
        return np.arange(*np.searchsorted(self._nodes, [start, end]))

    def _observe(self, new: Ints, trials: Floats) -> None:
        comm, members = self._context.comm, np.tile(new, len(trials))
        vertices, occurred = self._pool.vertices[:0], np.zeros(len(Status))
        if len(members):
            states = np.repeat(trials[:, self._master.layout.outgoing], len(new), axis=0)
            programs = self._leaves.remainder(members).at(states)
            found = self._solver.solve(programs, keys=0 * members)
            vertices = RowLimits(programs).vertices(found.duals, found.bound[:, None])
            occurred[found.status] = 1
        statuses = flagged(comm.reduce(occurred, "max"))
        if Status.FAILED in statuses:
            raise Breakdown("no route could solve an observation's LP")
        if statuses & {Status.UNBOUNDED, Status.INFEASIBLE}:
            raise Unsuitable(
                "sd needs a recourse that always has an optimum, and an observation has none"
            )
        self._pool.add(*comm.stacked([vertices]))

    def _cut_sums(self, members: Ints, points: Floats) -> Floats:
        """For each point, the value and slopes of the observations' best cuts, over all ranks."""
        pool, out = self._pool, self._master.layout.outgoing
        sums, uses = np.zeros((len(points), 1 + len(out))), np.zeros(len(pool.uses))
        step = max(1, CHUNK_ENTRIES // pool.vertices.shape[1])
        for start in range(0, len(members), step):
            observations = self._leaves.remainder(some := members[start : start + step])
            for total, x in zip(sums, points, strict=True):
                limits = RowLimits(observations.at(np.tile(x[out], (len(some), 1))))
                chosen, heights = limits.best(pool.vertices, np.zeros(0))
                slopes = -observations.coupling.transposed_times(pool.vertices[chosen, :-1])
                total += np.append(heights.sum(), slopes.sum(axis=0))
                uses += np.bincount(chosen, minlength=len(uses))
        total = self._context.comm.reduce(np.append(sums, uses))
        pool.uses += total[sums.size :]
        return total[: sums.size].reshape(sums.shape)

    def _load_cuts(self, points: Floats, means: Floats) -> None:
        """Give the master these cuts alone. It pays their common quadratic term itself."""
        cuts, states = self._master.cuts, points[:, self._master.layout.outgoing]
        values, zeros = means[:, 0] - states**2 @ self._curvature / 2, np.repeat(ONLY, len(points))
        cuts.clear()
        cuts.put(zeros, zeros, tangents(states, values, means[:, 1:] - self._curvature * states))
        cuts.clock = 1

    def _reviewed(self, state: SdState, centre: Point) -> SdState:
        """Count the run as steady if doubling the observations has hardly changed its cost."""
        master, run, pair = self._master, self._context.solver, np.array([state.reviewed, centre.x])
        if self._modulus and state.next_review == FIRST_REVIEW:  # exact costs, to test the modulus
            self._observe(self._own(0, state.seen), pair)
        means = self._cut_sums(self._own(0, state.seen), pair)[:, 0] / state.seen
        points = [master.point_at(x) for x in pair]
        own = [p.cost - float(self._curvature @ p.state**2) / 2 for p in points]
        before, now = (own + means).tolist()
        excess = max(points[0].value - before, centre.value - now)
        if self._modulus and excess > abs(now) / math.sqrt(state.seen):
            raise InputError(
                f"--modulus {self._modulus:g} is too large: its cuts rise above the costs"
            )
        is_steady = max(abs(before - now), state.predicted_decrease) <= run.allowed_gap(now)
        steady = (state.steady + 1) * is_steady
        return replace(state, reviewed=centre.x, next_review=2 * state.seen, steady=steady)


def _unsupported(problem: CompiledProblem) -> str | None:
    if problem.tree.stages != 2:
        return "is for two stages"
    stage, start = problem.stages[1], problem.column_starts[1]
    is_own = stage.matrix.columns[stage.varying.get("matrix", np.zeros(0, np.int64))] >= start
    random = {"cost", "lower", "upper"} & set(stage.varying)
    varies = len(stage.hessian.rows) or is_own.any() or random
    if not varies and stage.varying and problem.tree.scenarios <= MAX_SCENARIOS:
        ends = (extremes(problem, 1, name) for name in stage.varying.keys() - {"matrix"})
        varies = any((np.isinf(least) != np.isinf(most)).any() for least, most in ends)
    allowed = "right-hand sides and the first stage's coefficients"
    return f"needs a linear recourse in which only {allowed} are random" if varies else None


ENTRY = MethodEntry(
    StochasticDecomposition, SdSettings, unsupported=_unsupported, own_sample=OBSERVATIONS
)
