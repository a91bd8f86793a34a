"""Whether the splitting methods' dense factors are small enough to be worth their time."""

from distsp.problem.model import CompiledProblem

MOST_DENSE = 2**25  # entries of a stage's factors, which then take 270 MB


def has_small_factors(problem: CompiledProblem) -> bool:
    """Nodes share their factors, unless a matrix varies in their stage or a later one."""
    largest, is_shared = 0, True
    for t, stage in reversed(list(enumerate(problem.stages))):
        is_shared &= not {"matrix", "hessian"} & set(stage.varying)
        joined = stage.hessian.rows[stage.hessian.rows != stage.hessian.columns]
        size = stage.rows + len(problem.linking_columns[t]) + len(set(joined.tolist()))
        largest = max(largest, size**2 * (1 if is_shared else problem.tree.counts[t]))
    return largest <= MOST_DENSE


def is_advisable(problem: CompiledProblem) -> bool:
    widest = max(stage.rows * (stage.rows + stage.columns) for stage in problem.stages)
    return widest <= MOST_DENSE and has_small_factors(problem)
