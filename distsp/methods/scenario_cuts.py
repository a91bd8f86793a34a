"""What one method can hand another: a cut under each scenario's cost, for two stages."""

from dataclasses import dataclass

import numpy as np

from distsp.arrays import Floats
from distsp.parallel.communicator import Communicator
from distsp.subproblems.bundles import Bundles


@dataclass(frozen=True)
class ScenarioCuts:
    """A cut over the root's state for each of a rank's scenarios, which holds at every feasible
    first stage. All ranks make each call together."""

    scenarios: range
    planes: Floats  # an intercept, which is −inf where there is no cut, and slopes

    @classmethod
    def of_lagrangian(cls, bundles: Bundles, w: Floats, bounds: Floats) -> "ScenarioCuts | None":
        """Lagrangian cuts, from each bundle's bound under multipliers, if each is one child."""
        problem, probabilities = bundles.problem, bundles.probabilities
        root, state = problem.first_scenario[0], problem.linking_columns[0]
        if problem.tree.stages > 2 or not 1 < bundles.bundling.count == problem.tree.scenarios:
            return None
        scale = bundles.masses / np.where(probabilities > 0, probabilities, 1.0)
        slopes = -np.repeat(root.cost, len(w), axis=0)  # a bundle pays for the root too
        slopes[:, bundles.hedged] -= scale[:, None] * w
        # The root's other columns have no place in a cut, so they count at their worst.
        corners = np.where(slopes > 0, root.lower, np.where(slopes < 0, root.upper, 0.0))
        rest = np.delete(slopes * corners, state, axis=1).sum(axis=1) - root.constant[0, 0]
        return cls(bundles.scenarios, np.column_stack([scale * bounds + rest, slopes[:, state]]))

    def of(self, scenarios: range, comm: Communicator) -> Floats:
        """The planes of this rank's scenarios under another division."""
        return comm.redistribute(self.planes, self.scenarios, scenarios)
