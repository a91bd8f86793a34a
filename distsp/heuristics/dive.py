"""From a root decision to a policy: down the tree, fixing one stage at a time.

Each later shared node takes the decision of the bundle nearest to the consensus, and all bundles
solve again with it fixed.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.certificate.policy import Policy
from distsp.heuristics.incumbent import Incumbent
from distsp.solvers.interface import MilpLimits, Status
from distsp.subproblems.bundle_solver import LocalSolves, turns
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.stolen_solves import steal_work

Decided = Mapping[int, tuple[Ints, Floats]]  # by stage: nodes in order, and their decisions


class Guide(NamedTuple):
    """What a search starts from, with a row for each of the rank's bundles."""

    x: Floats  # padded solutions, which need not agree
    consensus: Floats
    multipliers: Floats  # they average to zero,
    bounds: Floats  # and these are the bundles' bounds under them
    reach: float  # the size of the hedged columns


class Dive:
    def __init__(self, bundles: Bundles, incumbent: Incumbent) -> None:
        self._bundles, self._incumbent, self._solves = bundles, incumbent, LocalSolves(bundles)
        self.solved = 0.0  # bundles, on this rank

    def follow(self, decided: Decided, guide: Guide, effort: MilpLimits) -> Bools:
        """Offer the policy, unless it turns out no better. Returns the bundles that it failed."""
        bundles, x = self._bundles, guide.x.copy()
        policy = Policy.blank(bundles.problem, bundles.scenarios)
        failed, nearness = np.zeros(len(bundles.own), bool), None
        for t, stage in enumerate(bundles.shared.stages):
            decisions = bundles.decisions_at(t, bundles.unpadded(x))
            if nearness is None:
                nearness = -distances(bundles, t, decisions, guide.consensus)
            chosen = bundles.shared.pick(t, nearness, decisions)[1]
            if t in decided:
                nodes, given = decided[t]
                chosen[np.isin(stage.nodes, nodes)] = given[np.isin(nodes, stage.nodes)]
            policy.decisions[t][stage.nodes - policy.first_nodes[t]] = chosen
            if t not in decided and bundles.goes_straight_on(t):
                continue  # the same bundles decide the next stage too
            nearness = None
            if not self._resolve(policy, t, guide, effort, x, failed):
                return failed
        self._incumbent.offer(x)
        return failed

    def _resolve(
        self, policy: Policy, t: int, guide: Guide, effort: MilpLimits, x: Floats, failed: Bools
    ) -> bool:
        """Update `x` with the stages up to t fixed. False if that cannot beat the incumbent."""
        bundles, bounds = self._bundles, guide.bounds.copy()
        work = []
        for family, priced in zip(bundles.families, bundles.priced(guide.multipliers), strict=True):
            if family.subtrees.depth > t:
                paths = bundles.paths(policy, t, family)
                spent = (priced.cost[:, : paths.shape[1]] * paths).sum(axis=1)
                rest = bundles.remainder(family, priced, t + 1).at(paths)
                work.append((family, paths, spent, rest))
        for turn in turns(bundles):
            for family, paths, spent, programs in work:
                members = np.flatnonzero(turn[family.positions])
                own, later = programs.take(members), family.hedged - paths.shape[1]
                found = self._solves.solve(family, members, own, [Status.INFEASIBLE], effort)
                self._solves.box(family, members, own, found, later, guide.reach, effort)
                at = family.positions[members]
                x[at, : family.programs.columns] = np.hstack([paths[members], found.x])
                bounds[at] = np.maximum(bounds[at], spent[members] + found.bound)
                self.solved += len(members)
                failed[at] = np.isinf(found.objective)
            steal_work(bundles)
            self._solves.agree()
            if bundles.comm.any(failed.any()):
                return False
            if bundles.expected(bounds) >= self._incumbent.certificate.objective:
                return False
        return True


def distances(bundles: Bundles, t: int, decisions: Floats, consensus: Floats) -> Floats:
    """In the hedged columns, each in units of the consensus's own size."""
    own = slice(*bundles.hedged_starts[t : t + 2])
    hedged = decisions[:, bundles.hedged[own] - bundles.problem.column_starts[t]]
    target = consensus[bundles.shared.stages[t].bundles, own]
    return (((hedged - target) / np.maximum(np.abs(target), 1.0)) ** 2).sum(axis=1)
