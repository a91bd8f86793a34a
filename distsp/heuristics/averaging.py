"""Averaging: from the disagreeing solutions of a continuous problem's bundles to one policy.

Shared nodes are settled stage by stage. A node takes the mean of its bundles' decisions, which
meets its own rows because those bundles saw the same ancestors. The bundles then solve again with
that decision fixed. One that has become infeasible returns a cut, and the node moves to the nearest
decision that meets its cuts; if there is none, it passes a cut on to its parent. Cuts are kept.
Where the tree does not branch, the next stage's mean still fits, so the bundles do not solve again.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.policy import Policy
from distsp.cuts.feasibility import NEGLIGIBLE_VIOLATION, separate, shifted
from distsp.heuristics.guide import Budget, BundleGuide
from distsp.heuristics.heuristic import BundleHeuristic
from distsp.heuristics.node_decisions import NodeDecisions
from distsp.parallel.snapshot import Snapshot
from distsp.problem.model import CompiledProblem
from distsp.solvers.interface import Status
from distsp.solvers.solver import Solver
from distsp.subproblems.bundle_solver import BundleSolver

# Rounds of cuts in one search. Each costs a sweep, which is better spent while there is no policy.
SETBACKS, SETBACKS_FOR_FIRST_POLICY = 10, 40
# A policy needs feasible points, not proofs, and `separate` tells why a point is missing.
HANDLED_HERE = (Status.INFEASIBLE, Status.INACCURATE, Status.FAILED)


class Averaging(BundleHeuristic):
    name = "averaging"

    def __post_init__(self) -> None:
        bundles, families = self.bundles, self.bundles.families
        self._nodes, self._last_solver = NodeDecisions(bundles), BundleSolver(bundles)
        self._last = [bundles.remainder(f, f.programs, f.subtrees.depth) for f in families]

    @staticmethod
    def applies_to(problem: CompiledProblem) -> bool:
        return not problem.has_integers

    def search(self, guide: BundleGuide, budget: Budget) -> Iterator[Policy]:
        bundles, x, t = self.bundles, list(guide.solutions), 0
        policy, targets = Policy.blank(bundles.problem, bundles.scenarios), {0: self._mean(0, x)}
        setbacks = SETBACKS if self.context.certificate.policy else SETBACKS_FOR_FIRST_POLICY
        while t < bundles.depth:
            if not self._nodes.settle(policy, t, targets[t]):
                t, setbacks = t - 1, setbacks - 1
            elif not bundles.goes_straight_on(t) and not self._solve_again(policy, t, guide, x):
                setbacks -= 1
            elif (t := t + 1) < bundles.depth:
                targets[t] = self._mean(t, x)
            if setbacks < 0 or t < 0:
                return
        yield bundles.policy_of(x)

    def save(self, snapshot: Snapshot) -> None:
        self._nodes.save(snapshot)

    def restore(self, snapshot: Snapshot) -> None:
        self._nodes.restore(snapshot)

    def _mean(self, t: int, x: Sequence[Floats]) -> Floats:
        bundles, at = self.bundles, self.bundles.shared.stages[t].bundles
        # By probability rather than mass: a bundle with no probability ignores the node's cost.
        weights = (bundles.probabilities + 1e-9 * bundles.masses)[at, None]
        rows = np.hstack([bundles.decisions_at(t, x) * weights, weights])
        sums = bundles.shared.reduce({t: rows})
        return sums[t][:, :-1] / sums[t][:, -1:]

    def _solve_again(self, policy: Policy, t: int, guide: BundleGuide, x: list[Floats]) -> bool:
        """Update `x` with the stages up to t fixed. False if some bundle answered with a cut."""
        bundles, fresh, solved = self.bundles, BundleSolver(self.bundles), []
        for k, (family, steered) in enumerate(zip(bundles.families, guide.programs, strict=True)):
            if family.subtrees.depth > t:
                is_last, path = family.subtrees.depth == t + 1, bundles.paths(policy, t, family)
                rest = self._last[k] if is_last else bundles.remainder(family, steered, t + 1)
                solver, members = self._last_solver if is_last else fresh, np.arange(len(path))
                found = solver.solve(family, members, rest.at(path), HANDLED_HERE)
                solved.append((k, rest, path, found))
        self._last_solver.agree()
        fresh.agree()
        self.work += len(bundles.own)
        violations = np.zeros(len(bundles.own))
        cuts = np.zeros((len(bundles.own), 1 + bundles.problem.column_starts[t + 1]))
        for k, rest, path, found in solved:
            if len(lacking := np.flatnonzero(np.isinf(found.objective))):
                answer = separate(rest, path, lacking, bundles.settings)
                close = answer.violation <= NEGLIGIBLE_VIOLATION
                cutting = bundles.families[k].positions[lacking[~close]]
                violations[cutting], cuts[cutting] = answer.violation[~close], answer.cuts[~close]
                if close.any():
                    eased = shifted(rest.at(path).take(lacking[close]), answer.row_shifts[close])
                    again = Solver(bundles.settings).solve(eased, HANDLED_HERE)
                    has_point = np.isfinite(again.objective)[:, None]
                    found.x[lacking[close]] = np.where(has_point, again.x, answer.points[close])
            x[k] = np.hstack([path, found.x])
        return not self._nodes.add_cuts(t, np.arange(len(bundles.own)), violations, cuts)
