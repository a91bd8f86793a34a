"""A first policy where recourse is not complete.

The scenarios that a candidate has left infeasible are solved together, as a small tree. Its
decisions suit them all, so each further failure adds new scenarios, and the search ends: with a
policy, or with a small tree that is infeasible, as the whole one then is.
"""

import numpy as np

from distsp.arrays import Bools
from distsp.certificate.culprit import describe_infeasible
from distsp.certificate.verdicts import Infeasible
from distsp.heuristics.dive import Decided
from distsp.problem.assemble import Subtrees, assemble
from distsp.problem.restriction import restricted
from distsp.solvers.interface import MilpLimits, Status
from distsp.solvers.solver import Solver
from distsp.subproblems.bundles import Bundles

ADDED_BUNDLES = 4  # after one failure
MAX_COLUMNS = 200_000
EFFORT = MilpLimits(gap=1e-2, nodes=200)


class CriticalScenarios:
    def __init__(self, bundles: Bundles) -> None:
        self._bundles, self._is_critical = bundles, np.zeros(bundles.bundling.count, bool)

    def add(self, failed: Bools) -> bool:
        """From this rank's failed bundles. False if no rank has a new one."""
        bundles = self._bundles
        everywhere = np.zeros(bundles.bundling.count)
        everywhere[bundles.own.start : bundles.own.stop] = failed
        new = np.flatnonzero((bundles.comm.reduce(everywhere) > 0) & ~self._is_critical)
        self._is_critical[new[:: max(1, -(-len(new) // ADDED_BUNDLES))]] = True
        return len(new) > 0

    def decisions(self) -> Decided | None:
        """For the nodes above the critical scenarios. None if there are too many to solve."""
        bundles = self._bundles
        sizes = np.diff(bundles.bundling.scenario_starts)
        problem, nodes = restricted(
            bundles.problem, np.flatnonzero(np.repeat(self._is_critical, sizes))
        )
        if problem.total(lambda stage: stage.columns) > MAX_COLUMNS:
            return None
        whole, found = Subtrees.whole(problem.tree), None
        if bundles.comm.is_first:
            programs = assemble(problem, whole)
            found = Solver(bundles.settings).solve(programs, limits=EFFORT)
            if found.status[0] == Status.UNBOUNDED:
                found = Solver(bundles.settings).solve(programs.without_objective())
        found = bundles.comm.broadcast(found)
        assert found is not None
        if found.status[0] == Status.INFEASIBLE:
            raise Infeasible(describe_infeasible(bundles.problem, None))
        if np.isinf(found.objective[0]):
            return None
        blocks = np.split(found.x[0], whole.column_starts(problem)[1:-1])
        return {t: (at, blocks[t].reshape(len(at), -1)) for t, at in enumerate(nodes)}
