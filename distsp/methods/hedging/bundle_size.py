"""The bundle size, when the user gives none."""

from distsp.problem.model import Problem

# Larger bundles need fewer iterations, until the factorisation outgrows the processor's cache.
TARGET_COLUMNS = 8000
BUNDLES_A_RANK = 1


def automatic_bundle_size(problem: Problem, ranks: int) -> int:
    scenarios = problem.tree.scenarios
    columns = problem.total(lambda stage: stage.columns)
    rounds = max(BUNDLES_A_RANK, round(columns / TARGET_COLUMNS / ranks))
    return -(-scenarios // max(2, rounds * ranks))
