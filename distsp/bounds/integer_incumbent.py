"""Policies for integer problems, where a mean of decisions is no decision.

The root's candidates are the bundles' decisions nearest to the consensus, the consensus made
feasible, and the moves of a pattern search around the best so far. None is tried twice. Each later
shared node takes the decision of one of its bundles, solved again with earlier stages fixed.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from distsp.arrays import Floats
from distsp.bounds.certificate import Certificate
from distsp.bounds.decomposition import Decomposition
from distsp.bounds.lagrangian import Sweep
from distsp.bounds.policy import Policy
from distsp.bounds.root_moves import nearest_root, neighbours
from distsp.solvers.interface import Status
from distsp.solvers.solver import Solver

FROM_BUNDLES, MOVES = 2, 10  # candidates in one search
EFFORT = 0.15  # of a sweep with decisions fixed, against one without


class IntegerPolicySearch:
    def __init__(self, decomposition: Decomposition, certificate: Certificate) -> None:
        self._parts, self._certificate = decomposition, certificate
        self._problem = decomposition.problem
        self._tried: set[bytes] = set()
        self._best = np.full(self._problem.stages[0].columns, np.nan)  # changed in place
        self.best_point: tuple[Floats, Floats] | None = None  # the policy's table, and bundle costs
        self._moves: Iterator[Floats] = iter(())
        self._has_improved = False  # since the moves last began

    def improve(self, sweep: Sweep, consensus: Floats) -> float:
        """Offer some policies to the certificate. Returns the effort, in sweeps."""
        parts = self._parts
        if not parts.depth:
            self._complete(np.zeros(0), sweep, consensus)
            return 0.0
        before = len(self._tried)
        for _ in range(FROM_BUNDLES):
            self._try(self._nearest_bundle_root(sweep, consensus), sweep, consensus)
        target, own = np.zeros(len(self._best)), slice(parts.hedged_starts[1])
        target[parts.hedged[own]] = consensus[:1, own].sum(axis=0)
        self._try(self._root_near(target), sweep, consensus)
        self.refine(sweep, consensus)
        return EFFORT * (len(self._tried) - before) * parts.depth

    def refine(self, sweep: Sweep, consensus: Floats) -> bool:
        """Try the next few moves. False once a whole round of them has gained nothing."""
        targets = 0
        for target in islice(self._moves, MOVES):
            targets += 1
            self._try(self._root_near(target), sweep, consensus)
        if targets < MOVES and self._has_improved:
            self._moves, self._has_improved = neighbours(self._problem, self._best), False
            return True
        return targets == MOVES

    def _root_near(self, target: Floats) -> Floats:
        parts = self._parts
        found = nearest_root(self._problem, target, parts.settings) if parts.comm.is_first else 0
        return parts.comm.reduce(found + np.zeros(len(target)))

    def _nearest_bundle_root(self, sweep: Sweep, consensus: Floats) -> Floats:
        parts = self._parts
        decisions = parts.decisions_at(0, [found.x for found in sweep.solutions])
        is_tried = np.array([_key(decision) in self._tried for decision in decisions], bool)
        scores = np.where(is_tried, -np.inf, -self._distances(0, decisions, consensus))
        _, chosen = parts.shared.pick(0, scores, decisions)
        # Ranks with no bundle must follow the search too.
        return parts.comm.reduce(chosen.sum(axis=0) * parts.comm.is_first)

    def _try(self, root: Floats, sweep: Sweep, consensus: Floats) -> None:
        if np.isnan(root).any() or _key(root) in self._tried:
            return
        self._tried.add(_key(root))
        self._complete(root, sweep, consensus)

    def _complete(self, root: Floats, sweep: Sweep, consensus: Floats) -> None:
        parts = self._parts
        policy = Policy.blank(self._problem, parts.scenarios)
        x = [found.x for found in sweep.solutions]
        for t, stage in enumerate(parts.shared.stages):
            chosen = root
            if t:
                decisions = parts.decisions_at(t, x)
                _, chosen = parts.shared.pick(
                    t, -self._distances(t, decisions, consensus), decisions
                )
            policy.decisions[t][stage.nodes - policy.first_nodes[t]] = chosen
            if not self._resolve(policy, t, sweep, x):
                return
        for family, solved in zip(parts.families, x, strict=True):
            policy.fill(self._problem, family.parts, solved)
        before = self._certificate.objective
        if self._certificate.offer_policy(policy) < before:
            self._best[:], self._has_improved = root if parts.depth else np.nan, True
            points, costs = parts.zeros(), np.zeros(len(parts.own))
            for family, solved in zip(parts.families, x, strict=True):
                points[family.positions, : len(family.hedged)] = solved[:, family.hedged]
                programs = family.programs
                costs[family.positions] = (programs.cost * solved).sum(axis=1) + programs.constant[
                    :, 0
                ]
            self.best_point = points, costs

    def _distances(self, t: int, decisions: Floats, consensus: Floats) -> Floats:
        """In the hedged columns, each in units of the consensus's own size."""
        parts = self._parts
        own = slice(*parts.hedged_starts[t : t + 2])
        hedged = decisions[:, parts.hedged[own] - self._problem.column_starts[t]]
        target = consensus[parts.shared.stages[t].bundles, own]
        return (((hedged - target) / np.maximum(np.abs(target), 1.0)) ** 2).sum(axis=1)

    def _resolve(self, policy: Policy, t: int, sweep: Sweep, x: list[Floats]) -> bool:
        """Solve again with stages up to t fixed. False if some bundle has no solution."""
        parts = self._parts
        numbers = [k for k, family in enumerate(parts.families) if family.parts.depth > t]
        paths = [parts.paths(policy, t, parts.families[k]) for k in numbers]
        batches = [
            parts.remainder(parts.families[k], sweep.batches[k], t + 1).at(path)
            for k, path in zip(numbers, paths, strict=True)
        ]
        solvers = [Solver(parts.settings) for _ in numbers]
        solutions, statuses = parts.sweep(solvers, batches, [Status.INFEASIBLE, Status.INACCURATE])
        for k, path, found in zip(numbers, paths, solutions, strict=True):
            x[k] = np.hstack([path, found.x])
        return statuses <= {Status.OPTIMAL, Status.INACCURATE}


def _key(decision: Floats) -> bytes:
    return (decision.astype(np.float32) + 0.0).tobytes()
