"""What both splitting methods do around their steps: restarts, acceleration and certificates."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from distsp.arrays import Floats
from distsp.certificate.culprit import crossed_bounds
from distsp.certificate.verdicts import Infeasible
from distsp.context import Context
from distsp.methods.anderson import Anderson, History
from distsp.methods.entry import Footprint, MethodEntry
from distsp.methods.hedging.settings import automatic_bundle_size
from distsp.methods.method import Method, Progress
from distsp.methods.splitting.form import TreeForm
from distsp.methods.splitting.iterate import Iterate
from distsp.methods.splitting.prover import Prover
from distsp.methods.splitting.scaling import equilibrated, preconditioned, uniform_for_user
from distsp.methods.splitting.suitability import is_advisable
from distsp.parallel.partition import partition
from distsp.parallel.snapshot import Share, Snapshot
from distsp.parallel.tree_share import TreeShare
from distsp.programs.bundles import cut_into_bundles

RELAXATION = 1.7  # near 2, the most under which the steps converge
HISTORY = History(period=5, memory=5)  # a step costs about as much as one pass over that history
FIRST_EPOCH, EPOCH_GROWTH = 10, 1.5  # steps between changes of the weights, which must die out
CHECK_SPACING = 2.0  # times the root of the steps so far: a check costs a few steps
FAR, FAR_SPACING = 8.0, 4.0  # the same, where the gap is that many times too wide
FIRST_FALLBACK, FALLBACK_GROWTH = 100, 1.6  # steps; a sweep of bundles costs about a hundred


@dataclass(frozen=True)
class SplittingSettings:
    rho: float | None  # with it, the paper's plain steps
    preconditioner: float


@dataclass(frozen=True)
class SplittingState:
    steps: int = 0
    epoch_end: int = FIRST_EPOCH
    next_check: int = FIRST_EPOCH
    next_fallback: float = FIRST_FALLBACK


class Splitting(Method[SplittingState]):
    def __init__(
        self,
        kind: Callable[[TreeForm, list[Floats]], Iterate],
        settings: SplittingSettings,
        context: Context,
    ) -> None:
        problem, comm = context.problem, context.comm
        # Ranks hold the scenarios that they would as bundles, which a certificate may need.
        bundle_size = automatic_bundle_size(problem, comm.size)
        ends = cut_into_bundles(problem.tree, bundle_size).scenario_starts
        share = TreeShare(problem.tree, comm, ends[partition(ends, comm.size)])
        comm.require_time()
        self._tree = tree = TreeForm(problem, share, comm)
        comm.require_time()
        self.iterate = iterate = kind(tree, _first_weights(tree, settings))
        comm.require_time()
        self._prover = Prover(iterate, bundle_size, context)
        self._anderson = None
        if settings.rho is None:
            self._anderson = Anderson(iterate.point, iterate.scale(), HISTORY, comm)
        shared = sum(own.is_shared for own in iterate.riccati.factors)
        self.description = f"{shared} of {len(tree.stages)} stages are factored once for all nodes"

    @property
    def share(self) -> Share:
        return Share(self._tree.share.scenarios)

    def start(self) -> tuple[SplittingState, Progress]:
        if self._tree.comm.any(any((s.box(0) > s.box(1)).any() for s in self._tree.stages)):
            raise Infeasible(
                crossed_bounds(self._tree.problem) or "a lower limit exceeds its upper limit"
            )
        self.iterate.start()
        self._restart()
        return SplittingState(), Progress(wants_certificate=False)

    def step(self, state: SplittingState) -> tuple[SplittingState, Progress]:
        residual, progress = self.iterate.advance(RELAXATION if self._anderson else 1.0)
        state, needs_fallback = replace(state, steps=state.steps + 1), False
        if state.steps >= state.next_check:
            progress = self.iterate.measured(progress)
            state, needs_fallback = self._check(state)
        if self._anderson:
            is_epoch_over = state.steps >= state.epoch_end
            if is_epoch_over:
                state = replace(state, epoch_end=int(EPOCH_GROWTH * state.steps))
            if is_epoch_over and self.iterate.adapt():
                self._restart()
            else:
                self._anderson.after_step(residual)
        return state, replace(progress, is_done=residual == 0, wants_certificate=needs_fallback)

    def certify(self, state: SplittingState) -> float:
        self._prover.by_any_means()
        return 1.0

    def first_stage(self, state: SplittingState) -> Floats:
        return self.iterate.z_parts[0][: self._tree.problem.stages[0].columns].sum(axis=1)

    def certificate_seconds(self) -> float:
        return self._prover.expected_seconds

    def save(self, state: SplittingState | None, snapshot: Snapshot) -> None:
        if state:
            snapshot.keep(steps=state.steps)
            self.iterate.save(snapshot)

    def restore(self, snapshot: Snapshot) -> SplittingState | None:
        if "steps" not in snapshot:
            return None
        self.iterate.restore(snapshot)
        self._restart()
        steps = int(snapshot["steps"])
        return SplittingState(steps, steps + FIRST_EPOCH, steps, steps + FIRST_FALLBACK)

    def _check(self, state: SplittingState) -> tuple[SplittingState, bool]:
        """Try for a certificate. Also tells whether the repairs failed when a fallback is due."""
        steps, is_due = state.steps, state.steps >= state.next_fallback
        had_suspicion = self._prover.suspects_infeasibility
        is_mended = self._prover.by_repairs(must_repair=is_due)
        if self._prover.suspects_infeasibility and not had_suspicion:
            # The growth of the multipliers shows only between two failed repairs.
            return replace(state, next_check=steps + FIRST_EPOCH), False
        spacing = FAR_SPACING if self._prover.excess > FAR else CHECK_SPACING
        state = replace(state, next_check=steps + int(spacing * math.sqrt(steps)))
        if is_due:
            state = replace(state, next_fallback=FALLBACK_GROWTH * steps)
        return state, is_due and not is_mended

    def _restart(self) -> None:
        if self._anderson:
            self._anderson.restart(self.iterate.scale())


def _first_weights(tree: TreeForm, settings: SplittingSettings) -> list[Floats]:
    if (rho := settings.rho) is None:
        weights, rho = equilibrated(tree)
        rho /= settings.preconditioner
    else:
        weights = uniform_for_user(tree)
    return [rho * own for own in preconditioned(tree, weights, settings.preconditioner, rho)]


def splitting_entry(build: Callable[[Any, Context], Splitting], settings: type) -> MethodEntry:
    return MethodEntry(
        build,
        settings,
        takes_separable_terms=True,
        is_advisable=is_advisable,
        footprint=Footprint(120, 70),
        ray_search_after=300,  # steps are cheap, and a first bound can take a hundred
    )
