"""The policy search: every heuristic that applies, in turn, with its policies handed on."""

from collections.abc import Iterator

import numpy as np

from distsp import clock
from distsp.arrays import Floats
from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.heuristics.averaging import Averaging
from distsp.heuristics.dive import Dive
from distsp.heuristics.guide import Budget, BundleGuide, Guide
from distsp.heuristics.heuristic import BundleHeuristic, Heuristic
from distsp.heuristics.pattern_search import PatternSearch
from distsp.heuristics.rens import Rens
from distsp.heuristics.repair import Repair
from distsp.heuristics.rins import Rins
from distsp.heuristics.rounding import Rounding
from distsp.parallel.snapshot import Snapshot
from distsp.subproblems.bundles import Bundles

# Those that find a first policy come before those that improve one.
HEURISTICS: list[type[Heuristic]] = [
    Averaging,
    Rounding,
    Repair,
    Rens,
    Rins,
    PatternSearch,
]


class PolicySearch:
    """The heuristics that suit a problem, and the dive that they share. Its calls are
    collective."""

    def __init__(self, context: Context, bundles: Bundles | None = None) -> None:
        """A method that lends its `bundles` must give their solutions in each guide."""
        self._context = context
        self._dive = Dive(context, bundles)
        kinds = (it for it in HEURISTICS if bundles or not issubclass(it, BundleHeuristic))
        self._heuristics = [
            it(context, self._dive) for it in kinds if it.applies_to(context.problem)
        ]
        self.has_heuristics = bool(self._heuristics)

    def improve(self, guide: BundleGuide, budget: Budget) -> float:
        """Offer the certificate what the heuristics find. Returns their work, in sweeps."""
        context, bundles, work = self._context, self._dive.bundles, self._work
        self._dive.failed = self._dive.failed[:0]  # the bundles may have changed rank
        self.collect(waits=budget.is_last)
        with context.comm.timers.measure("incumbent"):
            if bundles.depth:
                self._run(guide, budget)
            else:
                context.offer_policy(bundles.policy_of(guide.solutions))
        return float(context.comm.reduce(self._work - work)) / bundles.bundling.count

    def improve_near(self, first_stage: Floats) -> None:
        """Offer the certificate what the heuristics find, for a method without bundles."""
        guide = Guide(first_stage, float(np.abs(first_stage).max(initial=1.0)))
        with self._context.comm.timers.measure("incumbent"):
            self._run(guide, Budget())
        self.collect(waits=True)

    def _run(self, guide: Guide, budget: Budget) -> None:
        certificate = self._context.certificate
        while True:
            before = certificate.objective
            for heuristic in self._heuristics:
                self._offer(heuristic, heuristic.run(guide, budget))
            if not (budget.is_last and certificate.objective < before and self._context.has_gap):
                return

    def collect(self, waits: bool) -> None:
        """Offer the policies of searches that have outlasted `improve`."""
        with self._context.comm.timers.measure("incumbent"):
            for heuristic in self._heuristics:
                self._offer(heuristic, heuristic.collect(waits))

    def _offer(self, heuristic: Heuristic, policies: Iterator[Policy]) -> None:
        comm, certificate, began = self._context.comm, self._context.certificate, clock.now()
        credit = comm.timers.credits[heuristic.name]
        for policy in policies:
            before = certificate.objective
            if (cost := self._context.offer_policy(policy, heuristic.name).cost) < before:
                credit.add((before - cost) if comm.is_first else 0.0)
        credit.seconds += clock.now() - began

    def close(self) -> None:
        for heuristic in self._heuristics:
            heuristic.close()

    def save(self, snapshot: Snapshot) -> None:
        for heuristic in self._heuristics:
            heuristic.save(snapshot)

    def restore(self, snapshot: Snapshot) -> None:
        for heuristic in self._heuristics:
            heuristic.restore(snapshot)

    @property
    def _work(self) -> float:
        return self._dive.work + sum(heuristic.work for heuristic in self._heuristics)
