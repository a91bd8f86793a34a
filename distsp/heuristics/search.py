"""The policy search: every heuristic that applies, in turn, with its policies handed on."""

from distsp.context import Context
from distsp.heuristics.averaging import Averaging
from distsp.heuristics.dive import Dive
from distsp.heuristics.guide import Budget, Guide
from distsp.heuristics.heuristic import Heuristic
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
    """Any method may keep one, on bundles of its choice. All ranks make each call together."""

    def __init__(self, context: Context, bundles: Bundles, credit: str = "") -> None:
        """A policy is credited to its heuristic, unless a `credit` is given."""
        self._context, self._bundles, self._credit = context, bundles, credit
        self._dive = Dive(context, bundles)
        kinds = (k for k in HEURISTICS if k.applies_to(context.problem))
        self._heuristics = [kind(context, bundles, self._dive) for kind in kinds]

    def improve(self, guide: Guide, budget: Budget) -> float:
        """Offer the certificate what the heuristics find. Returns their work, in sweeps."""
        (_, comm, _, certificate), bundles, work = self._context, self._bundles, self._work
        self._dive.failed = self._dive.failed[:0]  # the bundles may have changed rank
        self.collect(waits=budget.is_last)
        with comm.timers.measure("incumbent"):
            if not bundles.depth:
                certificate.offer_policy(bundles.policy_of(guide.solutions), self._credit)
            while bundles.depth:
                before = certificate.objective
                for heuristic in self._heuristics:
                    for policy in heuristic.run(guide, budget):
                        certificate.offer_policy(policy, self._credit or heuristic.name)
                has_gained = certificate.objective < before
                if not (budget.is_last and has_gained and self._context.has_gap):
                    break
        return float(comm.reduce(self._work - work)) / bundles.bundling.count

    def collect(self, waits: bool) -> None:
        """Offer the policies of searches that have outlasted `improve`."""
        with self._context.comm.timers.measure("incumbent"):
            for heuristic in self._heuristics:
                for policy in heuristic.collect(waits):
                    self._context.certificate.offer_policy(policy, self._credit or heuristic.name)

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
