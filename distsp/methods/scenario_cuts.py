"""What one method can hand another: a cut under each scenario's cost, for two stages."""

from dataclasses import dataclass

import numpy as np

from distsp.arrays import Floats
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.subproblems.bundles import Bundles


@dataclass(frozen=True)
class ScenarioCuts:
    """A cut over the root's columns for each of a rank's scenarios, which holds at every feasible
    first stage. Its calls are collective."""

    scenarios: range
    planes: Floats  # an intercept, which is −inf where there is no cut, and slopes

    @classmethod
    def of_lagrangian(cls, bundles: Bundles, w: Floats, bounds: Floats) -> "ScenarioCuts | None":
        """Lagrangian cuts, from each bundle's bound under multipliers, if each is one child."""
        problem, probabilities = bundles.problem, bundles.probabilities
        root = problem.first_scenario[0]
        if problem.tree.stages > 2 or not 1 < bundles.bundling.count == problem.tree.scenarios:
            return None
        scale = bundles.masses / np.where(probabilities > 0, probabilities, 1.0)
        slopes = -np.repeat(root.cost, len(w), axis=0)  # a bundle pays for the root too
        slopes[:, bundles.hedged] -= scale[:, None] * w
        intercepts = scale * bounds - root.constant[0, 0]
        return cls(bundles.scenarios, np.column_stack([intercepts, slopes]))

    def of(self, problem: CompiledProblem, scenarios: range, comm: Communicator) -> Floats:
        """The planes over a problem's state, for this rank's scenarios under another division.
        The root's other columns have no place in them, so they count at their worst."""
        root, state = problem.first_scenario[0], problem.linking_columns[0]
        slopes = self.planes[:, 1:]
        corners = np.where(slopes > 0, root.lower, np.where(slopes < 0, root.upper, 0.0))
        rest = np.delete(slopes * corners, state, axis=1).sum(axis=1)
        planes = np.column_stack([self.planes[:, 0] + rest, slopes[:, state]])
        return comm.redistribute(planes, self.scenarios, scenarios)
