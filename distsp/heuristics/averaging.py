"""From bundles that disagree to one policy.

Shared nodes are settled stage by stage. A node takes the mean of its bundles' decisions, which
meets its own rows because those bundles saw the same ancestors. The bundles then solve again with
that decision fixed. One that has become infeasible returns a cut, and the node moves to the nearest
decision that meets its cuts; if there is none, it passes a cut on to its parent. Cuts are kept.
Where the tree does not branch, the next stage's mean still fits, so the bundles do not solve again.
"""

from collections.abc import Sequence

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.policy import Policy
from distsp.cuts.feasibility import NEGLIGIBLE_VIOLATION, separate, shifted
from distsp.heuristics.node_decisions import NodeDecisions
from distsp.problem.programs import Programs
from distsp.solvers.interface import Status
from distsp.solvers.solver import Solver
from distsp.subproblems.bundles import Bundles

# A policy needs feasible points, not proofs, and `separate` tells why a point is missing.
HANDLED_HERE = (Status.INFEASIBLE, Status.INACCURATE, Status.FAILED)


class PolicySearch:
    def __init__(self, bundles: Bundles) -> None:
        self._bundles, self._problem = bundles, bundles.problem
        self.nodes = NodeDecisions(bundles)
        self._last_solvers = bundles.solvers()
        self._last = [bundles.remainder(f, f.programs, f.subtrees.depth) for f in bundles.families]
        self.sweeps = 0

    def find(
        self, guides: Sequence[Programs], solutions: Sequence[Floats], setbacks: int
    ) -> Policy | None:
        """`solutions` solve `guides`: each family's programs, steered towards agreement.

        Gives up, keeping its cuts for the next search, after `setbacks` rounds of cuts.
        """
        bundles = self._bundles
        policy = Policy.blank(self._problem, bundles.scenarios)
        x = list(solutions)
        targets = {0: self._mean(0, x)} if bundles.depth else {}
        t = 0
        while t < bundles.depth:
            if not self.nodes.settle(policy, t, targets[t]):
                t, setbacks = t - 1, setbacks - 1
            elif not bundles.goes_straight_on(t) and not self._resolve(policy, t, guides, x):
                setbacks -= 1
            elif (t := t + 1) < bundles.depth:
                targets[t] = self._mean(t, x)
            if setbacks < 0 or t < 0:
                return None
        for family, decisions in zip(bundles.families, x, strict=True):
            policy.fill(self._problem, family.subtrees, decisions)
        return policy

    def _mean(self, t: int, x: Sequence[Floats]) -> Floats:
        bundles = self._bundles
        decisions = bundles.decisions_at(t, x)
        # By probability rather than mass: a bundle with no probability ignores the node's cost.
        weights = (bundles.probabilities + 1e-9 * bundles.masses)[
            bundles.shared.stages[t].bundles, None
        ]
        sums = bundles.shared.reduce({t: np.hstack([decisions * weights, weights])})[t]
        return sums[:, :-1] / sums[:, -1:]

    def _resolve(self, policy: Policy, t: int, guides: Sequence[Programs], x: list[Floats]) -> bool:
        """Solve again with stages up to t fixed. False if some bundle answered with a cut."""
        bundles, problem = self._bundles, self._problem
        numbers = [k for k, family in enumerate(bundles.families) if family.subtrees.depth > t]
        remainders, solvers, paths = [], [], []
        for k in numbers:
            family = bundles.families[k]
            is_last = family.subtrees.depth == t + 1
            remainders.append(
                self._last[k] if is_last else bundles.remainder(family, guides[k], t + 1)
            )
            solvers.append(self._last_solvers[k] if is_last else Solver(bundles.settings))
            paths.append(bundles.paths(policy, t, family))
        batches = [remainder.at(path) for remainder, path in zip(remainders, paths, strict=True)]
        families = [bundles.families[k] for k in numbers]
        solutions, _ = bundles.sweep(solvers, batches, HANDLED_HERE, families=families)
        self.sweeps += 1
        violations = np.zeros(len(bundles.own))
        cuts = np.zeros((len(bundles.own), problem.column_starts[t + 1] + 1))
        for k, remainder, path, batch, found in zip(
            numbers, remainders, paths, batches, solutions, strict=True
        ):
            if len(lacking := np.flatnonzero(np.isinf(found.objective))):
                answer = separate(remainder, path, lacking, bundles.settings)
                close = answer.violation <= NEGLIGIBLE_VIOLATION
                cutting = bundles.families[k].positions[lacking[~close]]
                violations[cutting], cuts[cutting] = answer.violation[~close], answer.cuts[~close]
                if close.any():
                    eased = shifted(batch.take(lacking[close]), answer.row_shifts[close])
                    again = Solver(bundles.settings).solve(eased, HANDLED_HERE)
                    solved = np.isfinite(again.objective)[:, None]
                    found.x[lacking[close]] = np.where(solved, again.x, answer.points[close])
            x[k] = np.hstack([path, found.x])
        return not self.nodes.add_cuts(t, np.arange(len(bundles.own)), violations, cuts)
