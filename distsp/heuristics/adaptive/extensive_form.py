"""A problem as one program, and the smaller programs that are left once most of it is fixed."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from distsp.arrays import Floats, Ints, ranges
from distsp.certificate.policy import Policy
from distsp.problem.model import CompiledProblem
from distsp.programs.assemble import Subtrees, assemble
from distsp.programs.batch import Programs
from distsp.solvers.verify import rows_hold
from distsp.sparse import SparseStack


class ExtensiveForm:
    """A solution is a vector whose columns run stage by stage, and node by node within a stage."""

    def __init__(self, problem: CompiledProblem) -> None:
        self.problem, self.tree, self._whole = problem, problem.tree, Subtrees.whole(problem.tree)
        self.starts = self._whole.column_starts(problem)
        self.entries = size_of(problem)

    @cached_property
    def program(self) -> Programs:
        return assemble(self.problem, self._whole)

    def columns_of(self, t: int, nodes: Ints) -> Ints:
        """The nodes' columns, with a row a node."""
        width = self.problem.stages[t].columns
        return self.starts[t] + width * nodes[:, None] + np.arange(width)

    def integers_of(self, t: int) -> Ints:
        """The stage's integer columns, with a row a node."""
        return self.columns_of(t, np.arange(self.tree.counts[t]))[:, self.problem.stages[t].integer]

    def subtree(self, t: int, node: int) -> dict[int, Ints]:
        """Its nodes, by stage."""
        ends, found = np.array([node, node + 1]), {}
        for later in range(t, self.tree.stages):
            ends = self.tree.first_children(later - 1, ends) if later > t else ends
            found[later] = np.arange(*ends)
        return found

    def solution_of(self, policy: Policy) -> Floats:
        return np.concatenate([decisions.ravel() for decisions in policy.decisions])

    def policy_of(self, x: Floats) -> Policy:
        policy = Policy.blank(self.problem, range(self.tree.scenarios))
        policy.fill(self._whole, x[None])
        return policy

    def cost_of(self, x: Floats) -> float:
        return float(self.program.objective_at(x[None])[0])

    def is_feasible(self, x: Floats) -> bool:
        own = self.program
        holds = rows_hold(own.matrix, x[None], own.row_lower, own.row_upper, own.tolerance_scale)
        return bool(holds[0] and ((own.lower <= x) & (x <= own.upper)).all())

    def activities(self, x: Floats) -> Floats:
        return self.program.matrix.times(x[None])[0]

    def entries_of(self, columns: Ints) -> Ints:
        """How many each column has."""
        starts = self.program.matrix.column_starts
        return starts[columns + 1] - starts[columns]

    def around(self, x: Floats, activities: Floats, free: Ints) -> Programs:
        """The program over the sorted `free` columns, with the others as in the feasible x. It has
        only the rows that those columns are in, and its objective is zero at x."""
        whole, matrix, own = self.program, self.program.matrix, x[None, free]
        columns, at = ranges(matrix.column_starts[free], matrix.column_starts[free + 1])
        rows, places = np.unique(matrix.rows[at], return_inverse=True)
        part = SparseStack((len(rows), len(free)), places, columns, matrix.values[:, at])
        now, cost = activities[rows], whole.cost[:, free]
        hessian, shift = SparseStack.from_entries((len(free), len(free))), now - part.times(own)
        if whole.is_quadratic:
            is_free = np.isin(np.arange(whole.columns), free)
            hessian = whole.hessian.block(is_free, is_free)
            cost = cost + whole.hessian.times(np.where(is_free, 0.0, x)[None])[:, free]
        program = replace(
            whole,
            cost=cost,
            lower=whole.lower[:, free],
            upper=whole.upper[:, free],
            # x may miss a row within the tolerance, and must stay a solution.
            row_lower=np.minimum(whole.row_lower[:, rows], now) - shift,
            row_upper=np.maximum(whole.row_upper[:, rows], now) - shift,
            matrix=part,
            hessian=hessian,
            constant=np.zeros((1, 1)),
            integer=whole.integer[free],
        )
        return replace(program, constant=-program.objective_at(own)[None])


def size_of(problem: CompiledProblem) -> int:
    """The entries of the extensive form, with one for each cost."""
    return problem.entries + problem.total(lambda stage: stage.columns)


def path_size_of(problem: CompiledProblem) -> int:
    """The same of one scenario."""
    return sum(len(stage.matrix.rows) + stage.columns for stage in problem.stages)
