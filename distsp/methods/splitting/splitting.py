"""What both splitting methods share: the weights, restarts, extrapolation and certificates.

The iterate is one array of layers, changed in place, since copies of it would cost as much as a
step. Its first layer is the input of the separable step: a solution plus its prices over their
weights. The other layers can be made from that one.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Floats
from distsp.bounds.policy import Policy
from distsp.bounds.snapshot import Share, Snapshot
from distsp.bounds.verdicts import Infeasible
from distsp.methods.hedging.bundle_size import automatic_bundle_size
from distsp.methods.method import Context, Method, Progress
from distsp.methods.splitting import proofs
from distsp.methods.splitting.bundle_proofs import BundleProofs
from distsp.methods.splitting.compiling import load_kernels
from distsp.methods.splitting.extrapolation import Extrapolation
from distsp.methods.splitting.form import TreeForm
from distsp.methods.splitting.riccati import Riccati
from distsp.methods.splitting.scaling import equilibrated, preconditioned, weight_factors
from distsp.parallel.partition import partition
from distsp.parallel.tree_share import TreeShare
from distsp.problem.bundles import cut_into_bundles

RELAXATION = 1.7
FIRST_EPOCH, EPOCH_GROWTH = 10, 1.5  # steps between changes of the weights
CHECK_SPACING = 2.0  # times the root of the steps so far: a check costs a few steps
FIRST_FALLBACK, FALLBACK_GROWTH = 100, 1.6
PATIENCE_SECONDS = 3.0  # and ten times its own time: between checks of policies that miss the gap


@dataclass(frozen=True)
class SplittingSettings:
    rho: float | None = None  # with it, the paper's plain steps
    preconditioner: float = 5.7
    complies: bool = False


@dataclass(frozen=True)
class SplittingState:
    steps: int = 0
    epoch_end: int = FIRST_EPOCH
    next_check: int = FIRST_EPOCH
    next_fallback: float = FIRST_FALLBACK


class Splitting(Method[SplittingState]):
    layers = 1

    def __init__(self, settings: SplittingSettings, context: Context) -> None:
        problem, comm, self._settings, self._context = (
            context.problem,
            context.comm,
            settings,
            context,
        )
        # Ranks hold the scenarios that they would as bundles, which a certificate may need.
        self._bundle_size = automatic_bundle_size(problem, comm.size)
        ends = cut_into_bundles(problem.tree, self._bundle_size).scenario_starts
        share = TreeShare(problem.tree, comm, ends[partition(ends, comm.size)])
        self.tree = tree = TreeForm(problem, share, comm, load_kernels(comm))
        self.point, (self.z, self.x) = (
            np.zeros((self.layers, tree.length)),
            np.zeros((2, tree.length)),
        )
        self._views = [tree.split(vector) for vector in (self.z, self.x, *self.point)]
        self._is_plain = settings.rho is not None
        self._step = 1.0 if self._is_plain else RELAXATION
        self._set_weights(self._first_weights())
        self._first = np.concatenate(self.weights)
        self._extrapolation = (
            None if self._is_plain else Extrapolation(self.point, self._scale(), comm)
        )
        self._duals: list[Floats] = []
        self._earlier_duals: list[Floats] = []
        self._epoch_start: tuple[np.ndarray, np.ndarray] | None = None
        self._fallback: BundleProofs | None = None
        self._next_offer = comm.timers.elapsed + PATIENCE_SECONDS
        shared = sum(own.is_shared for own in self._riccati.factors)
        self.description = (
            f"{shared} of {len(tree.stages)} stages with one factorisation for all nodes"
        )

    @abstractmethod
    def _advance(self) -> tuple[float, Progress]:
        """One step in place, which also sets z, x and the duals. Gives the residual's norm."""

    def _rebuild_layers(self) -> None:
        """From the first layer and z."""

    def _projection_weights(self) -> list[Floats]:
        return self.weights

    def _checked(self, progress: Progress) -> Progress:
        return progress

    @property
    def share(self) -> Share:
        return Share(self.tree.share.scenarios)

    def start(self) -> tuple[SplittingState, Progress]:
        """From the point nearest to zero that meets the equations."""
        crossed = any((stage.box(0) > stage.box(1)).any() for stage in self.tree.stages)
        if self._context.comm.any(crossed):
            raise Infeasible("a lower limit exceeds its upper limit")
        self._duals = self._riccati.project(self._views[2])
        self.z[:] = self.point[0]
        self._rebuild_layers()
        return SplittingState(), Progress(wants_certificate=False)

    def step(self, state: SplittingState) -> tuple[SplittingState, Progress]:
        residual, progress = self._advance()
        state, wants_certificate = replace(state, steps=state.steps + 1), False
        if state.steps >= state.next_check:
            progress = self._checked(progress)
            state = replace(
                state, next_check=state.steps + int(CHECK_SPACING * math.sqrt(state.steps))
            )
            is_due = state.steps >= state.next_fallback
            if self._prove(must_repair=is_due) and is_due:
                wants_certificate = True
            if is_due:
                state = replace(state, next_fallback=FALLBACK_GROWTH * state.steps)
        if self._extrapolation:
            has_changed = state.steps >= state.epoch_end and self._adapt()
            if state.steps >= state.epoch_end:
                state = replace(state, epoch_end=int(EPOCH_GROWTH * state.steps))
            if has_changed:
                self._extrapolation.restart(self._scale())
            else:
                self._extrapolation.after_step(residual)
        return state, replace(progress, is_done=residual == 0, wants_certificate=wants_certificate)

    def certify(self, state: SplittingState) -> float:
        certificate, tree = self._context.certificate, self.tree
        is_lacking = self._prove(True, must_offer=True) and not tree.problem.has_separable_terms
        if is_lacking and self._excess(certificate.objective) > 1:
            self._fallback = self._fallback or BundleProofs(self._bundle_size, self._context)
            x = proofs.policy_of(tree, self._views[0])
            self._fallback.certify(
                x, Policy(x.scenarios, x.first_nodes, [y.T for y in self._duals])
            )
        return 1.0

    def save(self, state: SplittingState | None, snapshot: Snapshot) -> None:
        if not state:
            return
        share = self.tree.share
        snapshot.keep(steps=state.steps, weights=np.concatenate(self.weights))
        for t, own in enumerate(self._views[2]):
            nodes = share.nodes[t][share.first_owned[t] :]
            spans = (share.tree.first_scenarios(t, nodes + k) for k in (0, 1))
            snapshot.by_node[f"point_{t + 1}"] = np.column_stack(
                [*spans, own.T[share.first_owned[t] :]]
            )

    def restore(self, snapshot: Snapshot) -> SplittingState | None:
        if "weights" not in snapshot:
            return None
        self._set_weights(
            np.split(snapshot["weights"], np.cumsum([len(w) for w in self.weights])[:-1])
        )
        for t, own in enumerate(self._views[2]):
            own[:] = snapshot.by_node[f"point_{t + 1}"][:, 2:].T
        self._prox()
        self._duals = self._riccati.project(self._views[1])
        self._rebuild_layers()
        if self._extrapolation:
            self._extrapolation.restart(self._scale())
        steps = int(snapshot["steps"])
        return SplittingState(steps, steps + FIRST_EPOCH, steps, steps + FIRST_FALLBACK)

    def _prox(self, in_box: bool = True, into: int = 0) -> None:
        """The separable step goes to z, and its mirror image to x; or the other way round."""
        views = zip(self._views[2], self._views[into], self._views[1 - into], strict=True)
        for stage, weights, arrays in zip(self.tree.stages, self.weights, views, strict=True):
            self.tree.kernels.prox(*stage.terms, weights, *arrays, in_box)

    def _first_weights(self) -> list[Floats]:
        tree, c, rho = self.tree, self._settings.preconditioner, self._settings.rho
        weights = [np.ones(stage.size) for stage in tree.stages]
        if rho is None:
            weights, rho = equilibrated(tree)
            rho /= c
        return [rho * own for own in preconditioned(tree, weights, c, rho)]

    def _set_weights(self, weights: list[Floats]) -> None:
        self.weights = weights
        self._riccati = Riccati(self.tree, self._projection_weights())

    def _scale(self) -> np.ndarray:
        scale = np.empty(self.tree.length, np.float32)
        for stage, weights, own in zip(
            self.tree.stages, self.weights, self.tree.split(scale), strict=True
        ):
            np.outer(np.sqrt(weights), np.sqrt(stage.chances), out=own)
        return scale

    def _adapt(self) -> bool:
        """Weigh entries by how far their prices have moved in this epoch, over how far they
        have."""
        tree, comm = self.tree, self._context.comm
        self._prox()
        np.subtract(self.point[0], self.z, out=self.x)
        earlier, factors = self._epoch_start, None
        if earlier:
            moves = [
                [
                    ((own - then) ** 2) @ stage.chances
                    for own, then, stage in zip(now, tree.split(before), tree.stages, strict=True)
                ]
                for now, before in zip(self._views[:2], earlier, strict=True)
            ]
            primal, dual = comm.reduce(list(map(np.concatenate, moves)))
            factors = weight_factors(primal, dual, np.concatenate(self.weights), self._first)
        if factors is not None:
            by_stage = np.split(factors, np.cumsum([stage.size for stage in tree.stages])[:-1])
            for own, factor in zip(self._views[1], by_stage, strict=True):
                own /= factor[:, None]
            self._set_weights(
                [own * factor for own, factor in zip(self.weights, by_stage, strict=True)]
            )
            np.add(self.z, self.x, out=self.point[0])
            self._rebuild_layers()
        self._epoch_start = self.z.copy(), self.x.copy()
        return factors is not None

    def _prove(self, must_repair: bool, must_offer: bool = False) -> bool:
        """Offer a bound and, when its check is worth the time, a policy. Returns whether a repair
        has failed."""
        tree, certificate, z, comm = (
            self.tree,
            self._context.certificate,
            self._views[0],
            self._context.comm,
        )
        with comm.timers.measure("bound"):
            self._prox()
            bound = proofs.dual_bound(tree, self.weights, z, [y.copy() for y in self._duals])
            certificate.offer_bound(bound.value)
            guess = proofs.cost_of(tree, z)
        is_lacking = not bound.loss <= abs(guess - bound.value) / 2 < math.inf
        began = comm.timers.elapsed
        must_offer = comm.any(must_offer or began > self._next_offer)
        if not (must_repair or must_offer or self._excess(guess) <= 1):
            return is_lacking
        with comm.timers.measure("incumbent"):
            self._prox(in_box=False, into=1)
            cost = proofs.repair(tree, self.weights, self._views[1])
            if cost < certificate.objective and (must_offer or self._excess(cost) <= 1):
                certificate.offer_policy(proofs.policy_of(tree, self._views[1]))
        now = comm.timers.elapsed
        self._next_offer = (
            now + max(PATIENCE_SECONDS, 10 * (now - began)) if must_offer else self._next_offer
        )
        self._prox()
        if cost == math.inf and not certificate.policy:
            self._examine_growth()
        return is_lacking or cost == math.inf

    def _examine_growth(self) -> None:
        earlier, self._earlier_duals = self._earlier_duals, [y.copy() for y in self._duals]
        if earlier:
            ray = [now - then for now, then in zip(self._duals, earlier, strict=True)]
            if proofs.proves_infeasible(self.tree, self.weights, self._views[0], ray):
                raise Infeasible("the prices grow along a ray that proves it")

    def _excess(self, cost: float) -> float:
        """The gap as a multiple of what is allowed."""
        run, gap = self._context.solver, cost - self._context.certificate.bound
        return (
            gap / (max(run.gap * abs(cost), run.abs_gap) or 1e-300) if gap < math.inf else math.inf
        )
