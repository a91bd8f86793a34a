"""Whether a tree is small enough for SDDP's policy to be checked on all of it."""

from distsp.problem.model import CompiledProblem

# The most nodes on which a policy is checked in full: for LPs, and for dearer programs.
MOST_NODES, MOST_DEAR_NODES = 200_000, 10_000


def is_checked_in_full(problem: CompiledProblem) -> bool:
    """Whether the policy is checked at every node, as it is where that costs a few passes."""
    if not problem.has_tree:
        return False
    tree = problem.tree
    is_dear = problem.is_quadratic or problem.has_quadratic_rows or problem.has_integer_recourse
    one_pass = sum(map(tree.most_children, range(tree.stages)))
    return sum(tree.counts) <= max(MOST_DEAR_NODES if is_dear else MOST_NODES, 3 * one_pass)
