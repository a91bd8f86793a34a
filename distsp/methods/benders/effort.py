"""How much work Benders gives its master problem, judged against the work of a sweep.

Work is counted in entries of matrices, so that runs repeat. Only the balance between the first
rank's solves and all ranks' sweeps is measured.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from distsp import clock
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
LEAST_LOOKS, MOST_LOOKS = 2, 200  # at the children's cuts in one step
MASTER_CALL, NODE_CALL = 20_000, 1000  # entries, for what a solve costs whatever its size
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


def entries(problem: CompiledProblem) -> int:
    return problem.total(lambda stage: len(stage.matrix.rows))


def suits_search(context: Context, master: MasterProblem) -> bool:
    """The search is SCIP's. It is for want of exact cuts that it runs in spite of another solver's
    name, or of a big-M, whose leaks only a verified solve would catch."""
    is_plain = not has_big_m(master.layout.with_integers(master.solver.remainder(ONLY).at_zero))
    return (is_plain and context.solver.leaves_lps_open) or not has_exact_cuts(context.problem)


def is_mean_value_worthwhile(problem: CompiledProblem) -> bool:
    return not has_few_large_nodes(problem) or problem.tree.scenarios >= MEAN_VALUE_SOLVES


class Looks:
    """How many looks at the children's cuts, with a master solve each, take as long as a sweep."""

    def __init__(self, context: Context, master: MasterProblem) -> None:
        self._problem, self._comm, self._master = context.problem, context.comm, master
        self._is_timed = context.solver.follows_clock and context.comm.size > 1
        self._seconds = {"look": math.inf, "sweep": math.inf}  # of one of each, smoothed

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        began = clock.now()
        yield
        seconds, earlier = clock.now() - began, self._seconds[name]
        self._seconds[name] = (seconds + min(earlier, 2 * seconds)) / 2

    def affordable(self) -> int:
        """Collective."""
        problem, comm, master = self._problem, self._comm, self._master
        if problem.has_integers or problem.is_quadratic or problem.has_quadratic_rows:
            return MOST_LOOKS
        if self._is_timed and max(self._seconds.values()) < math.inf:
            look, sweep = comm.reduce(list(self._seconds.values()), "max")
        else:
            sweep = (entries(problem) + NODE_CALL * sum(problem.tree.counts)) / comm.size
            look = MASTER_CALL + master.cuts.slopes.size + len(master.layout.stage.matrix.rows)
        return int(min(max(sweep / look, LEAST_LOOKS), MOST_LOOKS))
