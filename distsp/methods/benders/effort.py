"""How Benders shapes its master problem, and which dearer steps a problem is worth."""

from distsp.context import Context
from distsp.cuts.cut_pool import ONLY
from distsp.cuts.integer_optimality import has_exact_cuts
from distsp.cuts.master_problem import MasterProblem
from distsp.cuts.stabilisation import has_few_large_nodes
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import OBJECTIVE_FIELDS
from distsp.solvers.branching import has_big_m
from distsp.solvers.mean_value import MEAN_VALUE_SOLVES

# Of θ. The children's kept cuts give what more would, without slowing the master.
FEW_GROUPS, MANY_GROUPS = 16, 32
NODE_CALL = 1000  # entries, for what a node's solve costs whatever its size
SEARCH_GROUPS = 64  # a search tree rounds each cut on its own, and a sum of cuts rounds to little


def group_count(problem: CompiledProblem) -> int:
    if problem.has_integers and problem.tree.stages == 2:
        # Scenarios with the same rows round alike, and a θ for each would only slow each node.
        if not problem.stages[1].varying.keys() - set(OBJECTIVE_FIELDS):
            return 1
        if problem.tree.scenarios <= SEARCH_GROUPS:
            return problem.tree.scenarios
    is_plain = problem.tree.stages == 2 and not problem.has_integers
    return min(problem.tree.most_children(0), MANY_GROUPS if is_plain else FEW_GROUPS)


def suits_search(context: Context, master: MasterProblem) -> bool:
    """The search is SCIP's. It is for want of exact cuts that it runs in spite of another solver's
    name, or of a big-M, whose leaks only a verified solve would catch."""
    is_plain = not has_big_m(master.layout.with_integers(master.solver.remainder(ONLY).at_zero))
    return (is_plain and context.solver.leaves_lps_open) or not has_exact_cuts(context.problem)


def is_mean_value_worthwhile(problem: CompiledProblem) -> bool:
    return not has_few_large_nodes(problem) or problem.tree.scenarios >= MEAN_VALUE_SOLVES
