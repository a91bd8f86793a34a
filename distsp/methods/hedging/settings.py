"""The settings that all hedging methods read, and the bundle size where the user gives none."""

from dataclasses import dataclass

from distsp.methods.entry import Footprint
from distsp.problem.model import CompiledProblem

FOOTPRINT = Footprint(50, 30)
# Larger bundles need fewer iterations, but each scenario in them costs the solver more.
TARGET_COLUMNS = 4000
LARGEST_WHOLE_SUBTREE = 3 * TARGET_COLUMNS


@dataclass(frozen=True)
class HedgingSettings:
    bundle_size: int | None
    rho: float | None


def automatic_bundle_size(problem: CompiledProblem, ranks: int) -> int:
    """A size that gives at least two bundles, and about equally many to each rank."""
    tree = problem.tree
    columns = problem.total(lambda stage: stage.columns)
    bundles = max(2, ranks * max(1, round(columns / TARGET_COLUMNS / ranks)))
    # Whole subtrees are worth some extra size, since they leave fewer stages to agree on.
    for nodes in tree.counts:
        if max(2, ranks) <= nodes < bundles and columns / nodes <= LARGEST_WHOLE_SUBTREE:
            bundles = nodes
    return -(-tree.scenarios // bundles)
