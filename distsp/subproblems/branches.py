"""The subtrees under the root, which are independent once the first stage is given."""

from collections.abc import Sequence

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.certificate.policy import Policy
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.problem.tree import Lattice, Tree
from distsp.solvers.interface import NO_LIMITS, MilpLimits, Solutions, SolverSettings, Status
from distsp.subproblems.bundle_solver import BundleSolver
from distsp.subproblems.bundles import Bundles


def largest_branch(tree: Tree) -> int:
    """The most scenarios under one child of the root."""
    if isinstance(tree, Lattice):
        return tree.scenarios // tree.counts[1]
    return int(np.diff(tree.first_scenarios(1, np.arange(tree.counts[1] + 1))).max())


class Branches:
    """This rank's, as bundles. Its calls are collective."""

    def __init__(
        self, problem: CompiledProblem, comm: Communicator, settings: SolverSettings
    ) -> None:
        self.bundles = bundles = Bundles(problem, largest_branch(problem.tree), comm, settings)
        self._rests = [bundles.remainder(family, family.programs, 1) for family in bundles.families]
        self._solver = BundleSolver(bundles, shares_warm_starts=True)
        self.most_rows = max((rest.at_zero.rows for rest in self._rests), default=0)

    def solve(
        self, root: Floats, limits: MilpLimits = NO_LIMITS, has_costs: bool = True
    ) -> list[Solutions]:
        """The solutions at a first stage, by family. A branch with none has an infinite
        objective."""
        batches = [rest.at(np.tile(root, (rest.at_zero.count, 1))) for rest in self._rests]
        batches = batches if has_costs else [it.without_objective() for it in batches]
        return self._solver.sweep(batches, [Status.INFEASIBLE, Status.UNBOUNDED], limits)[0]

    def values(self, solutions: Sequence[Solutions]) -> Floats:
        """The cost of each bundle, weighted by probability."""
        return self.bundles.masses * self.bundles.by_bundle([it.objective for it in solutions])

    def slopes(self, solutions: Sequence[Solutions]) -> Floats:
        """The slopes of those values in the first stage, for linear costs."""
        bundles = self.bundles
        slopes = np.zeros((len(bundles.own), bundles.problem.stages[0].columns))
        for family, rest, found in zip(bundles.families, self._rests, solutions, strict=True):
            slopes[family.positions] = -rest.coupling.transposed_times(found.duals)
        return bundles.masses[:, None] * slopes

    def policy(self, root: Floats, solutions: Sequence[Solutions]) -> Policy:
        rests = (np.where(np.isfinite(it.objective)[:, None], it.x, np.nan) for it in solutions)
        return self.bundles.policy_of([np.hstack([np.tile(root, (len(x), 1)), x]) for x in rests])

    def padded_duals(self, solutions: Sequence[Solutions]) -> Floats:
        """The duals of each bundle, weighted by probability."""
        duals = np.zeros((len(self.bundles.own), self.most_rows))
        for family, found in zip(self.bundles.families, solutions, strict=True):
            duals[family.positions, : found.duals.shape[1]] = found.duals
        return self.bundles.masses[:, None] * duals

    def duals(self, padded: Floats) -> Policy:
        """The duals by node, which are zero at the root."""
        duals = Policy.of_rows(self.bundles.problem, self.bundles.scenarios)
        for family, rest in zip(self.bundles.families, self._rests, strict=True):
            own = padded[family.positions, : rest.at_zero.rows]
            duals.fill(family.subtrees, np.pad(own, [(0, 0), (duals.widths[0], 0)]))
        return duals

    def worst(self, scores: Floats, count: int) -> Ints:
        """The numbers of the bundles with the highest positive scores, among all ranks'."""
        at = np.argsort(-scores, kind="stable")[: min(count, (scores > 0).sum())]
        own = np.column_stack(
            [scores[at].clip(None, np.finfo(float).max), self.bundles.own.start + at]
        )
        [every] = self.bundles.comm.stacked([own])
        return every[np.argsort(-every[:, 0], kind="stable")[:count], 1].astype(np.int64)

    def is_among(self, numbers: Ints) -> Bools:
        return np.isin(self.bundles.own, numbers)

    def scenarios_of(self, numbers: Ints) -> Ints:
        starts = self.bundles.bundling.scenario_starts
        spans = zip(starts[np.sort(numbers)], starts[np.sort(numbers) + 1], strict=True)
        return np.concatenate([np.arange(*span) for span in spans])
