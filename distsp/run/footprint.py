"""The memory that a method needs for a problem, at the least."""

from distsp.problem.model import CompiledProblem

# Bytes for each node, for each of its columns and rows, and for each matrix entry. They lie below
# the least that `scaling_studies.limits.footprints` measures, since a refusal must not be needless.
MARGIN = 3  # times that much is enough for the problems measured there
HEDGING, SPLITTING = (50, 30, 0), (120, 70, 0)
BYTES = {
    "ef": (0, 250, 50),
    "benders": (220, 32, 0),
    **dict.fromkeys(("ph", "aph", "fwph", "sdm-alm"), HEDGING),
    **dict.fromkeys(("dr", "dynamic"), SPLITTING),
}


def least_bytes(name: str, problem: CompiledProblem) -> int:
    """On all ranks together. Zero for the methods that never hold the tree."""
    if name not in BYTES:
        return 0
    node, line, entry = BYTES[name]
    return problem.total(lambda s: node + line * (s.columns + s.rows) + entry * len(s.matrix.rows))


def dense_entries(problem: CompiledProblem) -> int:
    """About those of the largest stage's factors in `dr`, which nodes share unless a matrix varies
    in their stage or a later one."""
    largest, is_shared = 0, True
    for t, stage in reversed(list(enumerate(problem.stages))):
        is_shared &= not {"matrix", "hessian"} & set(stage.varying)
        joined = stage.hessian.rows[stage.hessian.rows != stage.hessian.columns]
        linking = problem.linking_columns[t] if t + 1 < problem.tree.stages else ()
        size = stage.rows + len(linking) + len(set(joined.tolist()))
        largest = max(largest, size**2 * (1 if is_shared else problem.tree.counts[t]))
    return largest
