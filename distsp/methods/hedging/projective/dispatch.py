"""Renewing some of the pairs in each iteration, without waiting for a rank that is late."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Floats
from distsp.methods.hedging.continuous import ContinuousBundles
from distsp.methods.hedging.projective.graph import Graph
from distsp.methods.hedging.projective.operators import Job, Operators, Pairs
from distsp.methods.hedging.projective.pace import Move, Pace
from distsp.methods.hedging.projective.picks import Picker
from distsp.methods.hedging.projective.worker import Worker
from distsp.solvers.interface import Status
from distsp.subproblems.bundle_solver import flagged

IDLE_SWEEPS = 4  # by default a bundle waits at most this many turns, so that no pair grows stale


@dataclass(frozen=True)
class DispatchSettings:
    dispatch: float  # the share of its bundles that a rank solves in an iteration
    pick: str
    revisit: int | None  # the talk's M
    max_lag: int  # the talk's K; with zero, no decision reads a clock
    balance: bool
    sigma: float
    forward: bool
    adapt_rho: bool
    seed: int


class Dispatcher:
    def __init__(self, settings: DispatchSettings, continuous: ContinuousBundles) -> None:
        self._settings, self._continuous, self._bundles = settings, continuous, continuous.bundles
        bundles, comm = self._bundles, self._bundles.comm
        self._picker = Picker(settings.pick, settings.seed, comm.rank)
        self._pace = Pace(bundles, settings.dispatch)
        self._worker = Worker(self._operators, comm.timers)
        self._may_lag = settings.max_lag > 0 and comm.size > 1
        self._lag = 0  # iterations since the running job's z and w
        self._is_anyone_busy = False
        self._tolerance = 0.0
        # Of its bundles, what this rank solves in an iteration, smoothed; and the least of those.
        self._share = self._least_share = settings.dispatch

    @contextmanager
    def timing_a_sweep(self) -> Iterator[None]:
        """Time a solve of all bundles, so that the pace is known before the first iteration."""
        seconds = self._bundles.comm.timers.seconds
        before = seconds["solver"]
        yield
        self._pace.record(seconds["solver"] - before, len(self._bundles.scenarios))

    def renew(self, graph: Graph, z: Floats, w: Floats, rho: Floats) -> tuple[Graph, bool]:
        """The graph with new pairs, and whether all are exact steps from (z, w) with one ρ."""
        settings, worker = self._settings, self._worker
        if worker.is_busy:
            self._lag += 1
        else:
            job = self._job(graph, z, w, rho)
            graph = replace(graph, idle=graph.idle.copy())
            graph.idle[job.bundles], self._lag = -1, 0
            job = self._without_fitting(job, graph, z, w)
            worker.submit(job, is_late=self._may_lag and self._pace.share < 1)
        graph = replace(graph, idle=graph.idle + 1)
        must_wait = self._lag >= settings.max_lag or graph.solutions is None
        must_wait |= bool((graph.idle >= self._allowed_idle).any())
        pairs = worker.collect(None if must_wait else self._pace.patience)
        is_ph_step = self._exchange(pairs)
        return graph.with_pairs(pairs, settings.adapt_rho) if pairs else graph, is_ph_step

    def rebalance(self, graph: Graph) -> tuple[Graph, Move | None]:
        """Bundles move only between jobs, so a rank with one running puts it off."""
        is_possible = self._may_lag and self._settings.balance and not self._is_anyone_busy
        if not is_possible or not (move := self._pace.rebalance()):
            return graph, None
        self._continuous.forget()
        self._worker.renew()
        return graph.moved(move), move

    @property
    def sweeps_a_step(self) -> float:
        """The share of a sweep in a step, on the rank that solves the least of its bundles."""
        return max(self._least_share, 1 / (self._allowed_idle + 1))

    def close(self) -> None:
        self._worker.close()

    @property
    def _allowed_idle(self) -> int:
        settings = self._settings
        usual = math.ceil(IDLE_SWEEPS / settings.dispatch) + settings.max_lag * self._may_lag
        return (settings.revisit or usual) - 1

    def _operators(self) -> Operators:
        bundles, variant = self._bundles, (self._settings.sigma, self._settings.forward)
        return Operators(bundles.families, bundles.width, bundles.settings, *variant)

    def _job(self, graph: Graph, z: Floats, w: Floats, rho: Floats) -> Job:
        share = self._settings.dispatch * (self._pace.share if self._may_lag else 1.0)
        quota = math.ceil(len(z) * (1.0 if graph.solutions is None else share) - 1e-9)
        scores = self._bundles.masses * graph.separation(z, w)
        at = self._picker.pick(scores, graph.idle.astype(int), self._allowed_idle, max(quota, 1))
        return Job(at, z[at], w[at], graph.factors[at], rho, self._tolerance)

    def _without_fitting(self, job: Job, graph: Graph, z: Floats, w: Floats) -> Job:
        sigma = self._settings.sigma
        if not sigma or graph.solutions is None:
            return job
        due = ~graph.still_fits(z, w, job.rho, sigma)[job.bundles]
        return Job(job.bundles[due], job.z[due], job.w[due], job.factors[due], *job[4:])

    def _exchange(self, pairs: Pairs | None) -> bool:
        """Tell every rank of the others' pace, progress and failures."""
        bundles, settings, comm = self._bundles, self._settings, self._bundles.comm
        occurred, seconds, scenarios = np.zeros(len(Status)), 0.0, 0
        status, renewed = np.zeros(len(bundles.own), np.int64), 0
        if pairs and len(at := pairs.job.bundles):
            occurred[pairs.status], status[at], renewed = 1, pairs.status, len(at)
            seconds, scenarios = pairs.seconds, int(np.diff(bundles.scenario_starts)[at].sum())
            terms = ((pairs.x - pairs.job.z) * (pairs.y - pairs.job.w)).sum(axis=1)
            self._tolerance = settings.sigma * float(np.quantile(terms, 0.25)) / 4
        counts = [renewed * (self._lag == 0), self._worker.is_busy]
        (current, busy), occurred = np.split(comm.reduce([*counts, *occurred]), [2])
        self._continuous.require_solved(flagged(occurred), status)
        self._pace.record(seconds, scenarios)
        self._is_anyone_busy, held = busy > 0, len(bundles.scenarios)
        self._share += ((scenarios / held if held else 1.0) - self._share) / 2
        self._least_share = float(comm.reduce(self._share, "min"))
        is_plain = not (settings.sigma or settings.forward or settings.adapt_rho)
        return is_plain and current == bundles.bundling.count
