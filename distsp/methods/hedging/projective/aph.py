"""Asynchronous projective hedging, after Eckstein's talk, A projective operator splitting approach
to stochastic programming.

Each bundle holds a pair: a point x, and multipliers y under which it is optimal. At any solution,
φ(z, w) = Σ π (z − x)·(w − y) is at most zero, so a step projects (z, w) onto that half-space. The
pairs may be of any age, so an iteration renews only some, and waits for no slow rank.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Floats
from distsp.context import Context
from distsp.methods.entry import MethodEntry
from distsp.methods.hedging.continuous import CONVERGED, ContinuousMethod
from distsp.methods.hedging.epochs import Epoch
from distsp.methods.hedging.projective.dispatch import Dispatcher, DispatchSettings
from distsp.methods.hedging.projective.graph import Graph
from distsp.methods.hedging.settings import FOOTPRINT, HedgingSettings
from distsp.methods.method import Progress
from distsp.parallel.snapshot import Snapshot
from distsp.transforms.presolve import presolved

NU = 1.4  # times a projection. It must be below 2, and going beyond the plane saves steps.


@dataclass(frozen=True)
class AphSettings(HedgingSettings, DispatchSettings):
    nu: float | None
    scaling: float | None  # the talk's γ; by default ρ², column by column


@dataclass(frozen=True)
class AphState:
    z: Floats
    w: Floats
    epoch: Epoch
    graph: Graph
    steps: int = 0


class ProjectiveHedging(ContinuousMethod[AphState]):
    def __init__(self, settings: AphSettings, context: Context) -> None:
        self._settings = settings
        super().__init__(settings, context)
        self._dispatcher = Dispatcher(settings, self._continuous)
        self._is_automatic = (settings.rho, settings.nu, settings.scaling) == (None, None, None)

    def start(self) -> tuple[AphState, Progress]:
        with self._dispatcher.timing_a_sweep():
            solutions, x, z, rho = self._continuous.start(self._settings.rho)
        w = rho * (x - z) if self._settings.rho else self._bundles.zeros()
        state = AphState(z, w, Epoch(rho, rho), Graph.first(self._bundles, x, solutions))
        return state, Progress(is_done=not len(rho) and solutions is not None)

    def step(self, state: AphState) -> tuple[AphState, Progress]:
        state = self._balanced(state)
        bundles, z, w, epoch, rho = self._bundles, state.z, state.w, state.epoch, state.epoch.rho
        graph, is_ph_step = self._dispatcher.renew(state.graph, z, w, rho)
        u, v = graph.x - bundles.consensus.mean(graph.x), bundles.consensus.mean(graph.y)
        # Pairs of different ages differ merely because z has moved, which must not raise ρ.
        drift = bundles.consensus.mean(graph.steps)
        tables = graph.steps - drift, drift, u, v / rho, z + w / rho
        squares = bundles.consensus.mean_squares(*tables)
        primal, dual, size = np.sqrt(squares[2:] @ (rho * bundles.consensus.column_masses)).tolist()
        norm = math.hypot(primal, dual)
        if self._settings.rho is None:
            epoch = epoch.after(squares[:2], self._dispatcher.sweeps_a_step)
        if is_ph_step and self._is_automatic and epoch.rho is rho:
            z, w, epoch = epoch.accelerated(bundles, z, w, graph.x, norm)
        else:
            # The metric is γ|z|² + |w|², with each column over its ρ so that units cancel.
            given, units = self._settings.scaling, bundles.problem.column_units[bundles.hedged]
            gamma = given * units**4 if given else rho**2
            tau = bundles.consensus.expected((rho * (u**2 + v**2 / gamma)).sum(axis=1))
            phi = bundles.consensus.expected(graph.separation(z, w))
            length = (self._settings.nu or NU) * max(phi, 0.0) / tau if tau else 0.0
            z, w = z + length * rho * v / gamma, w + length * rho * u
            epoch = replace(epoch, anderson=None)
        progress = Progress(primal, dual, is_done=norm <= CONVERGED * size)
        return AphState(z, w, epoch, graph, state.steps + 1), progress

    def certify(self, state: AphState) -> float:
        """The pairs' ages do not matter: any one set of multipliers gives a bound, and any
        points a start for a policy."""
        bundles, graph = self._bundles, state.graph
        programs = [family.programs for family in bundles.families]
        if state.steps and bundles.depth > 1:
            programs = self._continuous.proximal(state.z, state.w, state.epoch.rho)
        solutions = None if graph.solutions is None else bundles.unpadded(graph.solutions)
        y = graph.y if state.steps else None
        sweeps = self._continuous.certify(programs, solutions, state.z, y)
        return sweeps / self._dispatcher.sweeps_a_step

    def restore(self, snapshot: Snapshot) -> AphState | None:
        """The pairs are not kept: the first step renews them all."""
        saved = self._continuous.restore(snapshot)
        return AphState(*saved, Graph.first(self._bundles, saved[0], None)) if saved else None

    def close(self) -> None:
        self._dispatcher.close()

    def _balanced(self, state: AphState) -> AphState:
        graph, move = self._dispatcher.rebalance(state.graph)
        if move is None:
            return replace(state, graph=graph)
        epoch = replace(state.epoch, anderson=None)
        return AphState(move(state.z), move(state.w), epoch, graph, state.steps)


ENTRY = MethodEntry(ProjectiveHedging, AphSettings, presolve=presolved, footprint=FOOTPRINT)
