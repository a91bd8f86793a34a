"""What `--method auto` takes, judged by the problem's structure alone."""

from distsp.methods.portfolio.advice import (
    MOST_DENSE,
    has_binary_state,
    has_few_outcomes,
    has_integer_recourse,
)
from distsp.methods.sddp.cut_policy import is_checked_in_full
from distsp.problem.model import MAX_SCENARIOS, CompiledProblem
from distsp.run.footprint import dense_entries
from distsp.run.options import Options

# Columns of the extensive form, up to which it is quicker than any decomposition.
TINY_INTEGER, TINY, SMALL = 3000, 20_000, 200_000
MANY_SCENARIOS = 50
SMALL_NODE = 50  # rows. On LPs with larger nodes, first-order steps lose to simplex.


def automatic_method(problem: CompiledProblem, options: Options) -> tuple[str, str]:
    """Its name, and the reason for it."""
    tree, sampling = problem.tree, "sqdp" if problem.is_quadratic else "sddp"
    columns = problem.total(lambda stage: stage.columns)
    is_linear_pair = tree.stages == 2 and not problem.is_quadratic
    is_wide = is_linear_pair and tree.scenarios >= MANY_SCENARIOS
    if problem.has_exponentials:
        return "dr", "chosen for the exponential costs"
    if problem.has_quadratic_rows:
        name = sampling if problem.stagewise_independent else "benders"
        return name, "chosen for the quadratic constraints"
    if problem.has_integers:
        if not is_wide or columns <= TINY_INTEGER:
            return "ef", "chosen for the integer variables"
        if has_binary_state(problem) or not has_integer_recourse(problem):
            return "benders", "chosen because its cuts leave no duality gap here"
        return "sdm-alm", "chosen for many scenarios with integer recourse"
    if options.bundle_size is not None or options.rho is not None:
        return "ph", "chosen by its options"
    if is_wide and columns > TINY:
        return "benders", "chosen for two linear stages and many scenarios"
    if columns <= SMALL:
        return "ef", "chosen because it is small"
    # In between, SDDP would give only an estimate where others can check a policy.
    is_vast = tree.scenarios > MAX_SCENARIOS
    is_lattice = tree.stages > 2 and problem.stagewise_independent and has_few_outcomes(problem)
    if is_lattice and (is_vast or is_checked_in_full(problem)):
        return sampling, "chosen because the tree is large and its stages are independent"
    has_small_nodes = max(stage.rows for stage in problem.stages) <= SMALL_NODE
    if (has_small_nodes or problem.is_quadratic) and dense_entries(problem) <= MOST_DENSE:
        return "dr", "chosen because the tree is large and its nodes are cheap to factor"
    if not problem.is_quadratic and tree.stages > 1:
        return "benders", "chosen for a large linear problem"
    return "ph", "chosen because the extensive form is large"
