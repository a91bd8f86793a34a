"""The dive: from a first-stage decision to a policy, down the tree, fixing one stage at a time.

Each later shared node takes the decision of the bundle nearest to the consensus, and all bundles
solve again with it fixed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.heuristics.guide import Budget, BundleGuide, Guide
from distsp.heuristics.nearest import nearest_first_stage
from distsp.solvers.interface import Status
from distsp.subproblems.bundle_solver import BundleSolver, turns
from distsp.subproblems.bundles import Bundles

Decided = Mapping[int, tuple[Ints, Floats]]  # by stage: nodes in order, and their decisions

WORK = 0.25  # of a MILP with decisions fixed, against one without


class Dive:
    def __init__(self, context: Context, bundles: Bundles | None) -> None:
        """A method may lend its bundles. Otherwise the first dive builds some."""
        self._context, self._lent = context, bundles
        self._tried, self.work = set[bytes](), 0.0
        self.failed = np.zeros(0, bool)  # the bundles that the last dive left infeasible

    @cached_property
    def bundles(self) -> Bundles:
        context = self._context
        return self._lent or Bundles(context.problem.plain_part(), 1, context.comm, context.solver)

    @cached_property
    def _solver(self) -> BundleSolver:
        return BundleSolver(self.bundles)

    def has_tried(self, root: Floats) -> bool:
        return _key(root) in self._tried

    def near(self, target: Floats, guide: Guide, budget: Budget) -> Iterator[Policy]:
        """Dive from the first stage whose linking columns are nearest to the first rank's target,
        and whose other columns cost least."""
        linking, wanted = self._context.problem.linking_columns[0], np.full(len(target), np.nan)
        wanted[linking] = target[linking]
        if (root := nearest_first_stage(wanted, self._context)) is not None:
            yield from self.from_root(root, guide, budget)

    def from_root(self, root: Floats, guide: Guide, budget: Budget) -> Iterator[Policy]:
        """Dive from a first stage, or near it if some columns are NaN, unless that was tried."""
        if not self.has_tried(root) and self._context.has_gap:
            self._tried.add(_key(root))
            if np.isnan(root).any():
                yield from self.near(np.nan_to_num(root), guide, budget)
            else:
                yield from self.follow({0: (np.zeros(1, np.int64), root[None, :])}, guide, budget)

    def follow(self, decided: Decided, guide: Guide, budget: Budget) -> Iterator[Policy]:
        """Yield the policy with these decisions, unless it turns out infeasible or no better."""
        bundles, nearness = self.bundles, None
        lent = guide if isinstance(guide, BundleGuide) else None
        blank = bundles.unpadded(np.zeros((len(bundles.own), bundles.width)))
        x = [own.copy() for own in lent.solutions] if lent else blank
        policy = Policy.blank(bundles.problem, bundles.scenarios)
        self.failed = np.zeros(len(bundles.own), bool)
        for t, stage in enumerate(bundles.shared.stages):
            decisions = bundles.decisions_at(t, x)
            guide = lent or replace(BundleGuide.near(bundles, x), reach=guide.reach)
            nearness = -guide.distances(bundles, t, decisions) if nearness is None else nearness
            chosen = bundles.shared.pick(t, nearness, decisions)[1]
            if t in decided:
                nodes, given = decided[t]
                chosen[np.isin(stage.nodes, nodes)] = given[np.isin(nodes, stage.nodes)]
            policy.decisions[t][stage.nodes - policy.first_nodes[t]] = chosen
            if t not in decided and bundles.goes_straight_on(t):
                continue  # the same bundles decide the next stage too
            nearness = None
            if not self._solve_again(policy, t, guide, budget, x):
                return
        yield bundles.policy_of(x)

    def _solve_again(
        self, policy: Policy, t: int, guide: BundleGuide, budget: Budget, x: list[Floats]
    ) -> bool:
        """Update `x` with the stages up to t fixed. False if that cannot beat the incumbent."""
        bundles, solver, work = self.bundles, self._solver, []
        bounds = np.full(len(bundles.own), -np.inf) if guide.bounds is None else guide.bounds.copy()
        for family, steered, own in zip(bundles.families, guide.programs, x, strict=True):
            if family.subtrees.depth > t:
                paths = bundles.paths(policy, t, family)
                spent = (steered.cost[:, : paths.shape[1]] * paths).sum(axis=1)
                rest = bundles.remainder(family, steered, t + 1).at(paths)
                work.append((family, paths, spent, rest, own))
        for turn in turns(bundles):
            for family, paths, spent, programs, own in work:
                members = np.flatnonzero(turn[family.positions])
                at, box = family.positions[members], (family.hedged - paths.shape[1], guide.reach)
                batch = family, members, programs.take(members)
                found = solver.solve_within_reach(*batch, box, [Status.INFEASIBLE], budget.limits)
                own[members] = np.hstack([paths[members], found.x])
                self.failed[at] = np.isinf(found.objective)
                bounds[at] = np.maximum(bounds[at], spent[members] + found.bound)
                self.work += WORK * len(members)
            solver.agree(has_milps=True)
            if bundles.comm.any(self.failed.any()):
                return False
            if bundles.consensus.expected(bounds) >= self._context.certificate.objective:
                return False
        return True


def _key(decision: Floats) -> bytes:
    return (np.nan_to_num(decision, nan=np.inf).astype(np.float32) + 0.0).tobytes()
