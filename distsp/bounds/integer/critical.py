"""A first policy where recourse is not complete.

The scenarios that a candidate has left infeasible are solved together, as a small tree. Its
decisions suit them all, so each further failure adds new scenarios, and the search ends: with a
policy, or with a small tree that is infeasible, as the whole one then is.
"""

import numpy as np

from distsp.arrays import Bools
from distsp.bounds.culprit import describe_infeasible
from distsp.bounds.decomposition import Decomposition
from distsp.bounds.integer.dive import Decided
from distsp.bounds.verdicts import Infeasible
from distsp.problem.assemble import Parts, assemble
from distsp.problem.restriction import restricted
from distsp.solvers.interface import Effort, Status
from distsp.solvers.solver import Solver

ADDED_BUNDLES = 4  # after one failure
MAX_COLUMNS = 200_000
EFFORT = Effort(gap=1e-2, nodes=200)


class CriticalScenarios:
    def __init__(self, parts: Decomposition) -> None:
        self._parts, self._is_critical = parts, np.zeros(parts.bundles.count, bool)

    def add(self, failed: Bools) -> bool:
        """From this rank's failed bundles. False if no rank has a new one."""
        parts = self._parts
        everywhere = np.zeros(parts.bundles.count)
        everywhere[parts.own.start : parts.own.stop] = failed
        new = np.flatnonzero((parts.comm.reduce(everywhere) > 0) & ~self._is_critical)
        self._is_critical[new[:: max(1, -(-len(new) // ADDED_BUNDLES))]] = True
        return len(new) > 0

    def decisions(self) -> Decided | None:
        """For the nodes above the critical scenarios. None if there are too many to solve."""
        parts = self._parts
        sizes = np.diff(parts.bundles.scenario_starts)
        problem, nodes = restricted(
            parts.problem, np.flatnonzero(np.repeat(self._is_critical, sizes))
        )
        if problem.total(lambda stage: stage.columns) > MAX_COLUMNS:
            return None
        whole, found = Parts.whole(problem.tree), None
        if parts.comm.is_first:
            programs = assemble(problem, whole)
            found = Solver(parts.settings).solve(programs, effort=EFFORT)
            if found.status[0] == Status.UNBOUNDED:
                found = Solver(parts.settings).solve(programs.without_objective())
        found = parts.comm.broadcast(found)
        assert found is not None
        if found.status[0] == Status.INFEASIBLE:
            raise Infeasible(describe_infeasible(parts.problem, None))
        if np.isinf(found.objective[0]):
            return None
        blocks = np.split(found.x[0], whole.column_starts(problem)[1:-1])
        return {t: (at, blocks[t].reshape(len(at), -1)) for t, at in enumerate(nodes)}
