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

from distsp.arrays import Floats, Ints
from distsp.certificate.estimate import Interval
from distsp.cuts.cut_pool import CutPool
from distsp.cuts.dual_pool import DualPool
from distsp.cuts.links import link_of, links_of
from distsp.cuts.master_problem import ONLY, MasterProblem, Point
from distsp.cuts.node_programs import NodeLayout
from distsp.cuts.stage_solver import StageSolver, agree
from distsp.errors import InputError, OutOfTime, Unsuitable
from distsp.methods.method import Context, Method, Progress
from distsp.parallel.snapshot import Share, Snapshot
from distsp.solvers.interface import Status
from distsp.solvers.solver import Solver

FIRST_BATCH, FIRST_REVIEW = 8, 256  # observations
SERIOUS = 0.2  # the share of the promised gain that moves the incumbent
STEADY_REVIEWS = 2
WEIGHT_RANGE = 1e3


@dataclass(frozen=True)
class SdState:
    incumbent: Floats  # the root's columns, as are `candidate`, `reviewed` and each of `points`
    candidate: Floats
    points: Floats
    sums: Floats  # for each point, its cut's value and then slopes, summed over the observations
    reviewed: Floats  # the incumbent at half as many observations; at first, a far point
    seen: int = 0
    promise: float = 0.0
    weight: float = 0.0  # of the proximal term
    first_weight: float = 0.0
    next_review: int = FIRST_REVIEW
    steady: int = 0


ARRAYS = ("incumbent", "candidate", "points", "sums", "reviewed")
FIGURES = {"seen": int, "promise": float, "weight": float, "first_weight": float}
FIGURES |= {"next_review": int, "steady": int}


class StochasticDecomposition(Method[SdState]):
    def __init__(self, modulus: float, context: Context) -> None:
        problem, comm, self._context, self._modulus = (
            context.problem,
            context.comm,
            context,
            modulus,
        )
        links = links_of(problem)
        squares = problem.column_units[links[1].state] ** 2
        self._curvature, curved = (
            modulus * squares,
            [links[0], link_of(links[1].state, squares, modulus)],
        )
        self._root = MasterProblem(problem, curved, 1, comm, context.solver)
        layout = NodeLayout(problem, 1, links[1], links[2], 0)
        self._nodes = np.arange(comm.rank, problem.tree.scenarios, comm.size)
        self._leaves = StageSolver(layout, self._nodes, CutPool(1, 0, 0), context.solver)
        self._solver = Solver(replace(context.solver, alike=True))
        self._pool, self._stream = DualPool(layout.stage.rows), max(problem.tree.scenarios // 2, 1)
        kind = f"quadratic cuts of modulus {modulus:g}" if modulus else "affine cuts"
        self.description = f"{kind}, from up to {self._stream:,} observations"

    @property
    def share(self) -> Share:
        return Share(range(0))

    def start(self) -> tuple[SdState, Progress]:
        point = self._root.first_guess()
        none = np.zeros((0, len(point.x))), np.zeros((0, 1 + len(point.state)))
        return self.step(SdState(point.x, point.x, *none, self._root.lowest().x))

    def step(self, state: SdState) -> tuple[SdState, Progress]:
        root, out = self._root, self._root.layout.outgoing
        # More state variables need more steps for each doubling of the observations.
        seen = min(state.seen + max(FIRST_BATCH, state.seen // (8 + len(out))), self._stream)
        new, trials = self._own(state.seen, seen), np.array([state.incumbent, state.candidate])
        self._observe(new, trials)
        is_old = ~(state.points[:, None] == trials).all(axis=2).any(axis=1)
        extended = state.sums[is_old] + self._cut_sums(new, state.points[is_old])
        points = np.vstack([state.points[is_old], trials])
        sums = np.vstack([extended, self._cut_sums(self._own(0, seen), trials)])
        self._load_cuts(points, sums / seen)
        centre, trial = (root.point_at(x) for x in trials)
        is_serious = centre.value - trial.value > SERIOUS * state.promise
        centre = trial if is_serious else centre
        first = state.first_weight or self._first_weight(centre, sums[-1] / seen)
        weight = (state.weight or first) * (0.7 if is_serious else 1.1)
        weight = min(max(weight, first / WEIGHT_RANGE), first * WEIGHT_RANGE)
        candidate = root.near(centre.state, weight)
        is_kept = root.cuts.used_at[0, : len(points)] > 0
        is_kept[-3 - len(out) // 4 :] = True
        promise = max(centre.value - candidate.value, 0.0)
        state = replace(
            state, incumbent=centre.x, candidate=candidate.x, seen=seen, promise=promise
        )
        state = replace(
            state, points=points[is_kept], sums=sums[is_kept], weight=weight, first_weight=first
        )
        state = self._reviewed(state, centre) if seen >= state.next_review else state
        self._context.certificate.first_stage = centre.x
        is_done = state.steady >= STEADY_REVIEWS or seen == self._stream
        distance = float(np.linalg.norm(candidate.state - centre.state))
        return state, Progress(distance, promise, is_done, wants_certificate=False)

    def certify(self, state: SdState) -> float:
        comm, certificate = self._context.comm, self._context.certificate
        count, point = self._context.problem.tree.scenarios, self._root.point_at(state.incumbent)
        held, totals = self._own(self._stream, count), np.zeros(count)
        with comm.timers.measure("incumbent"):
            states = np.tile(point.state, (len(held), 1))
            totals[self._nodes[held]] = self._leaves.solve(held, states, keys=0 * held).cost
            agree(comm, self._leaves)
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
        vertices, statuses = self._pool.vertices[:0], set[int]()
        if len(members):
            states = np.repeat(trials[:, self._root.layout.outgoing], len(new), axis=0)
            programs = self._leaves.remainder(members).at(states)
            found = self._solver.solve(programs, keys=0 * members)
            vertices, statuses = DualPool.vertices_of(programs, found), set(found.status.tolist())
        every = comm.gather((vertices, statuses))
        statuses = statuses.union(*(theirs for _, theirs in every))
        if Status.STOPPED in statuses:
            raise OutOfTime
        if statuses & {Status.UNBOUNDED, Status.INFEASIBLE, Status.FAILED}:
            raise Unsuitable(
                "sd needs a recourse that always has an optimum, and an observation has none"
            )
        self._pool.add(np.vstack([theirs for theirs, _ in every]))

    def _cut_sums(self, members: Ints, points: Floats) -> Floats:
        pool, out = self._pool, self._root.layout.outgoing
        sums, uses = np.zeros((len(points), 1 + len(out))), np.zeros(len(pool.uses))
        observations = self._leaves.remainder(members)
        for number, x in enumerate(points):
            sums[number], used = pool.cut_sum(observations, len(members), x[out])
            uses += used
        total = self._context.comm.reduce(np.append(sums, uses))
        pool.uses += total[sums.size :]
        return total[: sums.size].reshape(sums.shape)

    def _load_cuts(self, points: Floats, means: Floats) -> None:
        """The root pays the cuts' common quadratic term itself."""
        cuts, states = self._root.cuts, points[:, self._root.layout.outgoing]
        values, zeros = means[:, 0] - states**2 @ self._curvature / 2, np.repeat(ONLY, len(points))
        cuts.clear()
        cuts.add(zeros, zeros, states, values, means[:, 1:] - self._curvature * states)
        cuts.clock = 1

    def _first_weight(self, centre: Point, mean: Floats) -> float:
        """Under which a gradient step would move the state by about a fifth."""
        costs = self._context.problem.first_scenario[0].cost[0, self._root.layout.outgoing]
        size = float(np.linalg.norm(centre.state)) or self._context.problem.quantity_unit
        return 5 * float(np.linalg.norm(costs) + np.linalg.norm(mean[1:]) or 1.0) / size

    def _reviewed(self, state: SdState, centre: Point) -> SdState:
        """Steady if doubling the observations has changed the decision's worth by under the gap."""
        root, run, pair = self._root, self._context.solver, np.array([state.reviewed, centre.x])
        if self._modulus and state.next_review == FIRST_REVIEW:  # exact costs, to test the modulus
            self._observe(self._own(0, state.seen), pair)
        means = self._cut_sums(self._own(0, state.seen), pair)[:, 0] / state.seen
        points = [root.point_at(x) for x in pair]
        own = [p.cost - float(self._curvature @ p.state**2) / 2 for p in points]
        before, now = (own + means).tolist()
        if self._modulus and max(points[0].value - before, centre.value - now) > abs(
            now
        ) / math.sqrt(state.seen):
            raise InputError(
                f"--modulus {self._modulus:g} is too large: its cuts rise above the costs"
            )
        is_steady = max(abs(before - now), state.promise) <= max(run.gap * abs(now), run.abs_gap)
        steady = (state.steady + 1) * is_steady
        return replace(state, reviewed=centre.x, next_review=2 * state.seen, steady=steady)
