"""Repair: a first policy where recourse is not complete.

The scenarios that a dive has left infeasible are critical, and are solved together as a small tree.
Its decisions suit them all, so each further failure adds new scenarios, and the search ends: with a
policy, or with a small tree that is infeasible, as the whole one then is.
"""

from collections.abc import Iterator

import numpy as np

from distsp.certificate.culprit import infeasibility
from distsp.certificate.policy import Policy
from distsp.heuristics.dive import Decided
from distsp.heuristics.guide import Budget, BundleGuide
from distsp.heuristics.heuristic import BundleHeuristic
from distsp.programs.assemble import Subtrees, assemble
from distsp.solvers.interface import MilpLimits, Status
from distsp.solvers.solver import Solver
from distsp.transforms.restriction import restricted

ROUNDS = 8  # in one search; the critical scenarios are kept for the next
ADDED_BUNDLES = 4  # after one failure: those that fail together usually do so for one reason
MAX_COLUMNS = 200_000  # of the small tree, which the first rank solves while the others wait
LIMITS = MilpLimits(gap=1e-2, nodes=200)  # any feasible decisions will do


class Repair(BundleHeuristic):
    name = "repair"

    def __post_init__(self) -> None:
        self._is_critical = np.zeros(self.bundles.bundling.count, bool)

    def search(self, guide: BundleGuide, budget: Budget) -> Iterator[Policy]:
        bundles = self.bundles
        for _ in range(0 if self.context.certificate.policy else ROUNDS):
            has_failed = np.zeros(bundles.bundling.count)
            has_failed[bundles.own.start + np.flatnonzero(self.dive.failed)] = 1
            new = np.flatnonzero((bundles.comm.reduce(has_failed) > 0) & ~self._is_critical)
            self._is_critical[new[:: max(1, -(-len(new) // ADDED_BUNDLES))]] = True
            if not len(new) or not (decided := self._critical_decisions()):
                return
            yield from self.dive.follow(decided, guide, budget)

    def _critical_decisions(self) -> Decided | None:
        """Decisions for the nodes above the critical scenarios, unless those are too many."""
        bundles, sizes = self.bundles, np.diff(self.bundles.bundling.scenario_starts[:])
        scenarios = np.flatnonzero(self._is_critical.repeat(sizes))
        problem, nodes = restricted(bundles.problem, scenarios)
        if problem.total(lambda stage: stage.columns) > MAX_COLUMNS:
            return None
        whole, found = Subtrees.whole(problem.tree), None
        if bundles.comm.is_first:
            programs = assemble(problem, whole)
            found = Solver(bundles.settings).solve(programs, limits=LIMITS)
            if found.status[0] == Status.UNBOUNDED:
                found = Solver(bundles.settings).solve(programs.without_objective())
        found = bundles.comm.broadcast(found)
        assert found is not None
        if found.status[0] == Status.INFEASIBLE:
            raise infeasibility(bundles.problem, [], bundles.settings, bundles.comm)
        if np.isinf(found.objective[0]):
            return None
        blocks = np.split(found.x[0], whole.column_starts(problem)[1:-1])
        return {t: (at, blocks[t].reshape(len(at), -1)) for t, at in enumerate(nodes)}
