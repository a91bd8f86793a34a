"""The check of a policy whose tree is too large: a simulation, a search for rare paths and, where
the states are few, an inner approximation."""

import math

import numpy as np

from distsp import clock
from distsp.arrays import Floats
from distsp.certificate.appraisal import Appraisal
from distsp.certificate.estimate import Interval
from distsp.cuts.master_problem import Point
from distsp.errors import OutOfTime
from distsp.methods.sddp.checks import Check, Training
from distsp.methods.sddp.cut_policy import CutPolicy, ForwardPass
from distsp.methods.sddp.inner import corner_count, inner_ceiling
from distsp.methods.sddp.rare_paths import DIRECTIONS, Extremes, extreme_paths
from distsp.methods.sddp.trajectories import Recorder
from distsp.parallel.snapshot import Snapshot
from distsp.problem.series import FAN_LEVELS, FANS
from distsp.transforms.risk import risk_adjusted

PATHS = 500  # by default, which gives the mean to within a tenth of the standard deviation
FIRST_PATHS, BATCH_GROWTH = 3, 8  # on a rank, of a simulation under a time limit
CHECK_SHARE = 0.25  # of the time limit, so that training keeps most of it
FIRST_CHECK = 10  # steps, before which the policy is not worth simulating
LEVEL_STEPS = 50  # at the least, before a level bound is taken as the end without an estimate
NOISE_SHARE = 0.1  # of the estimate's half-width: a gain in the bound that no simulation could see
FAR = 3  # times such a gain, beyond which checks are rare
SIMULATING, CONFIRMING, SEARCHING = 1, 2, 4  # streams of a seed
# An inner approximation gets about this share of the work so far. Its solves take twice as long as
# those of training once it has that many states a stage.
INNER_SHARE, DOUBLING_STATES, LEAST_STATES = 0.1, 200, 8
INNER_SPACING = 4  # before the last, one comes whenever the work so far has grown this many times
SHRINKING = 0.8  # of the proven gap, from one inner approximation to the next
INNER = "inner approximation"


class SampledCheck(Check):
    def __init__(self, policy: CutPolicy, paths: int | None, seed: int) -> None:
        super().__init__(policy)
        self._paths, self._seed = paths or PATHS, seed
        self.description = f"simulated on {self._paths:,} paths"
        route = policy.route()
        self._searched = DIRECTIONS * sum(arcs.solves_a_state for arcs in route)
        self._solves = self._paths * len(route) + self._searched
        self._began, self._simulation_seconds = clock.now(), math.inf
        self._recorder = Recorder(self._context.problem, policy.links, FANS)
        self._fans: Floats | None = None
        self._corners, self._inner_at = corner_count(policy), 0
        self._proven_root: Floats | None = None  # the first stage of the certificate's objective
        self._proven_gap = math.inf  # after the last inner approximation
        self._is_unsafe = self._is_wanted = False

    def run(self, state: Training) -> None:
        certificate, root, steps = self._context.certificate, state.root, len(state.bounds)
        is_last, self._checked_at = self.has_converged or not self._is_wanted, steps
        stream = CONFIRMING if self.has_converged else SIMULATING
        paths = self._simulate(root, [self._seed, stream, steps])
        estimate = self._estimate(root, paths)
        certificate.estimate = None if self._context.problem.nested_risk else estimate
        self._weakest = [] if estimate else paths.trials
        extremes = self._search(state)
        is_safe = bool(estimate) and not extremes.has_failed
        self.has_converged |= self._has_ended(state, is_safe)
        is_last |= self._context.comm.any(self._context.solver.seconds_left < 2 * self.seconds())
        trained = self._policy.paths_so_far
        is_due = trained >= max(
            INNER_SPACING * self._inner_at, INNER_SPACING * self._inner_states()
        )
        if is_safe and (is_due or is_last or self.has_converged) and trained > self._inner_at:
            self._approximate_from_within(state, paths, extremes)
            self.has_converged &= not self._is_proof_near()

    def is_due(self, state: Training) -> bool:
        """A check comes soon once the bound is level, and otherwise takes a third of the time."""
        steps = len(state.bounds)
        waited = steps - (self._checked_at or 0)
        is_spaced = steps >= FIRST_CHECK and waited >= steps * (
            2 / 3 if self._is_far(state) else 1 / 4
        )
        self._is_wanted = is_spaced and (self._is_level(state) or waited >= 2 * self.work)
        return self._is_wanted

    def weakest(self, state: Training) -> list[Floats]:
        """Once a rare path has failed, each step follows such paths until none does."""
        if self._is_unsafe and not self._weakest:
            self._search(state)
        return super().weakest(state)

    def seconds(self) -> float:
        """A simulation makes do with fewer paths, so training keeps most of the time."""
        simulation, states = self._simulation_seconds, self._inner_states()
        if self._checked_at is None:
            simulation = self._seconds_of(self._solves - self._searched)
        inner = states * (1 + states / DOUBLING_STATES) * self._policy.pass_size
        rest = 2 * self._pass_seconds + self._seconds_of(self._searched + inner)
        allowed = CHECK_SHARE * (self._context.comm.timers.deadline - self._began)
        return min(simulation + rest, max(allowed, FIRST_PATHS * self._pass_seconds))

    def note_root(self, root: Point) -> None:
        """A gap that is closed is that of the first stage which its objective was proven for."""
        certificate = self._context.certificate
        allowed = self._context.solver.allowed_gap(certificate.objective) / 0.99
        is_closed = certificate.objective - certificate.bound <= allowed
        is_proven = is_closed and self._proven_root is not None
        certificate.first_stage = self._proven_root if is_proven else root.x

    def save(self, snapshot: Snapshot) -> None:
        if self._fans is not None:
            snapshot.keep(fans=self._fans, fan_columns=self._recorder.first_columns)
        if self._proven_root is not None:
            snapshot.keep(
                ceiling=self._context.certificate.objective, proven_root=self._proven_root
            )

    def restore(self, snapshot: Snapshot) -> None:
        if "ceiling" in snapshot:
            self._context.certificate.offer_ceiling(float(snapshot["ceiling"]), INNER)
            self._proven_root, self._inner_at = snapshot["proven_root"], self._policy.paths_so_far

    def _search(self, state: Training) -> Extremes:
        found = extreme_paths(self._policy, state.root, [self._seed, SEARCHING, len(state.bounds)])
        self._is_unsafe = found.has_failed
        if found.has_failed:
            self._weakest = [own[: len(own) * self._context.comm.is_first] for own in found.trials]
        return found

    def _has_ended(self, state: Training, is_safe: bool) -> bool:
        problem, run = self._context.problem, self._context.solver
        certificate = self._context.certificate
        if is_safe and (estimate := certificate.estimate):
            allowed, bound = run.allowed_gap(estimate.mean), certificate.bound
            if estimate.high - bound <= allowed:
                return True
            if estimate.low - bound <= allowed and self._is_level(state):
                return True
        # No estimate will ever meet the bound, or no cut can rule out a failing path.
        may_stay_apart = problem.has_integer_recourse or (is_safe and problem.nested_risk)
        is_flat = state.gain_since(1 / 2) <= self._negligible_gain(state)
        return bool(may_stay_apart) and is_flat and len(state.bounds) >= LEVEL_STEPS

    def _is_proof_near(self) -> bool:
        """Whether the proven gap says more than the estimate does, and is still shrinking."""
        certificate, before = self._context.certificate, self._proven_gap
        self._proven_gap, estimate = certificate.objective - certificate.bound, certificate.estimate
        width = estimate.high - estimate.low if estimate else math.inf
        return self._proven_gap < min(width, SHRINKING * before)

    def _is_far(self, state: Training) -> bool:
        """Whether the bound is still rising by more than any check could overlook."""
        return state.gain_since(1 / 3) > FAR * self._negligible_gain(state)

    def _is_level(self, state: Training) -> bool:
        return state.gain_since(1 / 3) <= self._negligible_gain(state)

    def _negligible_gain(self, state: Training) -> float:
        estimate = self._context.certificate.estimate
        noise = NOISE_SHARE * (estimate.high - estimate.mean) if estimate else 0.0
        return max(self._context.solver.allowed_gap(state.bounds[-1]), noise)

    def _inner_states(self) -> int:
        """How many states a stage the work so far pays for, or none if that is too few."""
        paid = INNER_SHARE * self._policy.paths_so_far
        states = DOUBLING_STATES * (math.sqrt(0.25 + paid / DOUBLING_STATES) - 0.5)
        if self._corners is None or self._corners > max(4 * states, 2 * LEAST_STATES):
            return 0
        return self._corners + DIRECTIONS + max(int(states), LEAST_STATES)

    def _approximate_from_within(
        self, state: Training, paths: ForwardPass, extremes: Extremes
    ) -> None:
        policy, comm, certificate = self._policy, self._context.comm, self._context.certificate
        if not (states := self._inner_states()):
            return
        route, self._inner_at = policy.route(), policy.paths_so_far
        laps = max(route.count(policy.arcs[-1]), 1)
        taken = len(comm.share_of(-(-(states - (self._corners or 0) - DIRECTIONS) // laps)))
        visited = comm.stacked([own[:taken] for own in paths.trials])
        extreme = (
            own[: len(own) * (k <= 2 * len(policy.arcs))] for k, own in enumerate(extremes.trials)
        )
        trials = list(map(np.vstack, zip(visited, extreme, strict=True)))
        if (ceiling := inner_ceiling(policy, state.root, route, trials)) < certificate.objective:
            certificate.offer_ceiling(ceiling, INNER)
            self._proven_root = state.root.x

    def _simulate(self, root: Point, seed: list[int]) -> ForwardPass:
        """Simulate in batches that suit the time left, so that a limit costs only paths."""
        comm, run, batches, done = self._context.comm, self._context.solver, list[ForwardPass](), 0
        began, size = clock.now(), FIRST_PATHS * comm.size
        size = size if run.deadline < math.inf else self._paths
        try:
            while (size := min(size, self._paths - done)) > 0:
                given = root, self._paths, seed, range(done, done + size)
                batches.append(self._policy.forward_pass(*given, recorder=self._recorder))
                done += size
                pace = done / (clock.now() - began)
                affordable = min(BATCH_GROWTH * done, 0.9 * pace * run.seconds_left)
                size = int(comm.reduce(affordable, "min"))
        except OutOfTime:
            if not batches:
                raise
        self._simulation_seconds = (clock.now() - began) * self._paths / done
        costs, reductions, trials, series = zip(*batches, strict=True)
        visited = list(map(np.vstack, zip(*trials, strict=True)))
        paths = ForwardPass(np.hstack(costs), np.hstack(reductions), visited, np.hstack(series))
        if paths.series.size and np.isfinite(paths.costs).any():
            self._fans = np.quantile(paths.series[:, np.isfinite(paths.costs)], FAN_LEVELS, axis=1)
        return paths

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
