"""From a root decision to a policy: down the tree, fixing one stage at a time.

Each later shared node takes the decision of the bundle nearest to the consensus, and all bundles
solve again with it fixed.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.bounds.decomposition import Decomposition
from distsp.bounds.integer.incumbent import Incumbent
from distsp.bounds.integer.sharing import help_out
from distsp.bounds.integer.solves import LocalSolves, turns
from distsp.bounds.policy import Policy
from distsp.solvers.interface import Effort, Status

Decided = Mapping[int, tuple[Ints, Floats]]  # by stage: nodes in order, and their decisions


class Guide(NamedTuple):
    """What a search starts from, with a row for each of the rank's bundles."""

    x: Floats  # padded solutions, which need not agree
    consensus: Floats
    prices: Floats  # they average to zero,
    bounds: Floats  # and these are the bundles' bounds under them
    reach: float  # the size of the hedged columns


class Dive:
    def __init__(self, parts: Decomposition, incumbent: Incumbent) -> None:
        self._parts, self._incumbent, self._solves = parts, incumbent, LocalSolves(parts)
        self.solved = 0.0  # bundles, on this rank

    def follow(self, decided: Decided, guide: Guide, effort: Effort) -> Bools:
        """Offer the policy, unless it turns out no better. Returns the bundles that it failed."""
        parts, x = self._parts, guide.x.copy()
        policy = Policy.blank(parts.problem, parts.scenarios)
        failed, nearness = np.zeros(len(parts.own), bool), None
        for t, stage in enumerate(parts.shared.stages):
            decisions = parts.decisions_at(t, parts.unpadded(x))
            if nearness is None:
                nearness = -distances(parts, t, decisions, guide.consensus)
            chosen = parts.shared.pick(t, nearness, decisions)[1]
            if t in decided:
                nodes, given = decided[t]
                chosen[np.isin(stage.nodes, nodes)] = given[np.isin(nodes, stage.nodes)]
            policy.decisions[t][stage.nodes - policy.first_nodes[t]] = chosen
            if t not in decided and parts.goes_straight_on(t):
                continue  # the same bundles decide the next stage too
            nearness = None
            if not self._resolve(policy, t, guide, effort, x, failed):
                return failed
        self._incumbent.offer(x)
        return failed

    def _resolve(
        self, policy: Policy, t: int, guide: Guide, effort: Effort, x: Floats, failed: Bools
    ) -> bool:
        """Update `x` with the stages up to t fixed. False if that cannot beat the incumbent."""
        parts, bounds = self._parts, guide.bounds.copy()
        work = []
        for family, priced in zip(parts.families, parts.priced(guide.prices), strict=True):
            if family.parts.depth > t:
                paths = parts.paths(policy, t, family)
                spent = (priced.cost[:, : paths.shape[1]] * paths).sum(axis=1)
                rest = parts.remainder(family, priced, t + 1).at(paths)
                work.append((family, paths, spent, rest))
        for turn in turns(parts):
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
            help_out(parts)
            self._solves.agree()
            if parts.comm.any(failed.any()):
                return False
            if parts.expected(bounds) >= self._incumbent.certificate.objective:
                return False
        return True


def distances(parts: Decomposition, t: int, decisions: Floats, consensus: Floats) -> Floats:
    """In the hedged columns, each in units of the consensus's own size."""
    own = slice(*parts.hedged_starts[t : t + 2])
    hedged = decisions[:, parts.hedged[own] - parts.problem.column_starts[t]]
    target = consensus[parts.shared.stages[t].bundles, own]
    return (((hedged - target) / np.maximum(np.abs(target), 1.0)) ** 2).sum(axis=1)
