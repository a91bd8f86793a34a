"""Policies, and their check against the problem's own data rather than any subproblem's."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import starmap

import numpy as np

from distsp.arrays import Bools, Floats, Ints, as_slice, by_column, rows_of
from distsp.parallel.communicator import Communicator
from distsp.problem.derivation import Presolve
from distsp.problem.model import CompiledProblem
from distsp.problem.tree import Tree
from distsp.programs.assemble import Subtrees
from distsp.solvers.verify import rows_hold
from distsp.tolerances import RELATIVE_FEASIBILITY

CHECKED_ENTRIES = 2**18  # that are checked at once, which bounds the memory in use
CHECKSUM_BITS = 32


@dataclass(frozen=True)
class Policy:
    """One rank's share: a decision at every node above a range of scenarios. Duals are held in the
    same way, with a stage's rows in place of its columns."""

    scenarios: range
    first_nodes: list[int]  # by stage
    decisions: list[Floats]  # by stage, nodes × columns

    @classmethod
    def blank(
        cls, problem: CompiledProblem, scenarios: range, widths: Sequence[int] = ()
    ) -> "Policy":
        tree, ends = problem.tree, np.array([scenarios.start, scenarios.stop - 1])
        first_nodes, decisions, leaves = [], [], tree.stages - 1
        for t, width in enumerate(widths or [stage.columns for stage in problem.stages]):
            first, last = tree.ancestors(leaves, ends, t).tolist() if scenarios else (0, -1)
            first_nodes.append(first)
            decisions.append(np.full((last + 1 - first, width), np.nan))
        return cls(scenarios, first_nodes, decisions)

    @classmethod
    def of_rows(cls, problem: CompiledProblem, scenarios: range) -> "Policy":
        return cls.blank(problem, scenarios, [stage.rows for stage in problem.stages])

    @property
    def widths(self) -> list[int]:
        return [decisions.shape[1] for decisions in self.decisions]

    def fill(self, subtrees: Subtrees, x: Floats) -> None:
        """Take the decisions from solutions of the subtrees' programs."""
        blocks = np.split(x, np.cumsum(np.multiply(self.widths, subtrees.widths))[:-1], axis=1)
        for t, (block, width) in enumerate(zip(blocks, self.widths, strict=True)):
            nodes = subtrees.nodes(t).ravel() - self.first_nodes[t]
            self.decisions[t][nodes] = block.reshape(len(nodes), width)

    def narrowed(self, problem: CompiledProblem) -> "Policy":
        """This policy for a problem that lacks the last columns of each stage."""
        pairs = zip(self.decisions, problem.stages, strict=True)
        return Policy(self.scenarios, self.first_nodes, [x[:, : s.columns] for x, s in pairs])

    def postsolved(self, problem: CompiledProblem) -> "Policy":
        """This policy of a presolved problem, for the problem before presolve."""
        decisions = self.decisions
        for link in problem.transforms(Presolve):
            decisions = list(starmap(link.to_source, enumerate(decisions)))
        return Policy(self.scenarios, self.first_nodes, decisions)

    def presolved(self, problem: CompiledProblem) -> "Policy":
        """The other way."""
        decisions = self.decisions
        for link in reversed(problem.transforms(Presolve)):
            decisions = list(starmap(link.from_source, enumerate(decisions)))
        return Policy(self.scenarios, self.first_nodes, decisions)

    def part(self, problem: CompiledProblem, scenarios: range) -> "Policy":
        """The decisions above some of its scenarios."""
        part = Policy.blank(problem, scenarios, self.widths)
        for t, (first, decisions) in enumerate(zip(part.first_nodes, part.decisions, strict=True)):
            decisions[:] = self.at(t, first + np.arange(len(decisions)))
        return part

    def redistributed(
        self, problem: CompiledProblem, scenarios: range, comm: Communicator
    ) -> "Policy":
        """This rank's share once the ranks hold other scenarios. Collective."""
        if not comm.any(scenarios != self.scenarios):
            return self
        tree, moved = problem.tree, Policy.blank(problem, scenarios, self.widths)
        shares = self.scenarios, scenarios
        for t, decisions in enumerate(moved.decisions):
            spans = (np.arange(own.start, own.stop) for own in shares)
            old, new = (tree.ancestors(tree.stages - 1, span, t) for span in spans)
            decisions[new - moved.first_nodes[t]] = comm.redistribute(self.at(t, old), *shares)
        return moved

    def spread(self, problem: CompiledProblem, comm: Communicator) -> "Policy":
        """The policy in even shares, so that the first rank has one, and with it the first
        stage."""
        return self.redistributed(problem, comm.share_of(problem.tree.scenarios), comm)

    def of_subtrees(self, subtrees: Subtrees) -> Floats:
        """The decisions as solutions of the subtrees' programs."""
        blocks = (self.at(t, subtrees.nodes(t)) for t in range(len(self.decisions)))
        return np.hstack([block.reshape(subtrees.count, -1) for block in blocks])

    def owned_chunks(self, tree: Tree, stage: int, size: int) -> Iterator[Ints]:
        """This rank's nodes, a few at a time. A node goes with its first scenario."""
        first, size = self.first_nodes[stage], max(size, 1)
        end = first + len(self.decisions[stage])
        first += int(tree.first_scenarios(stage, np.array([first]))[0] < self.scenarios.start)
        return (np.arange(start, min(start + size, end)) for start in range(first, end, size))

    def at(self, stage: int, nodes: Ints) -> Floats:
        return self.decisions[stage][nodes - self.first_nodes[stage]]

    def path_values(
        self, problem: CompiledProblem, stage: int, nodes: Ints, columns: Ints
    ) -> Floats:
        """The values of some path columns, in increasing order, at each node."""
        starts, values = problem.column_starts, np.empty((len(nodes), len(columns)), order="F")
        owners, end = np.searchsorted(starts, columns, side="right") - 1, len(columns)
        while end:
            t = int(owners[end - 1])
            own = slice(int(np.searchsorted(owners, t)), end)
            nodes, stage, end = problem.tree.ancestors(stage, nodes, t), t, own.start
            rows = rows_of(self.decisions[t], as_slice(nodes - self.first_nodes[t]))
            values[:, own] = rows[:, columns[own] - starts[t]]
        return values


def check_nodes(
    problem: CompiledProblem, policy: Policy, t: int, nodes: Ints, strictness: float = 1.0
) -> tuple[Floats, Floats, Bools]:
    """Each node's own cost, the size of that cost's terms, and whether its own rows, bounds and
    integrality hold."""
    stage, values = problem.stages[t], problem.values(t, nodes)
    x = by_column(policy.at(t, nodes))
    used = stage.distinct_columns
    path = policy.path_values(problem, t, nodes, used)
    matrix = stage.compact_matrix(values.matrix)
    tolerance_scale = min(problem.quantity_unit, 1.0) / strictness
    upper = values.row_upper
    if stage.quadratic_rows:
        upper = np.array(np.broadcast_to(upper, (len(nodes), stage.rows)))
        for row, columns, factor in stage.quadratic_rows:
            terms = ((path[:, np.searchsorted(used, columns)] @ factor.T) ** 2).sum(axis=1) / 2
            upper[:, row] -= terms * (1 - RELATIVE_FEASIBILITY)
    feasible = rows_hold(
        matrix, path, by_column(values.row_lower), by_column(upper), tolerance_scale
    )
    feasible &= ((x >= values.lower) & (x <= values.upper)).all(axis=1)
    feasible &= (x[:, stage.integer] % 1 == 0).all(axis=1)
    i, j = (np.searchsorted(used, index) for index in stage.hessian)
    quadratic = (np.where(i == j, 0.5, 1.0) * values.hessian * path[:, i] * path[:, j]).sum(axis=1)
    terms, constant, rest = values.cost * x, values.constant[:, 0], stage.separable.at(x)
    sizes = np.abs(terms).sum(axis=1) + np.abs(quadratic) + np.abs(constant) + rest
    return terms.sum(axis=1) + quadratic + constant + rest, sizes, feasible


def ranks_agree(policy: Policy, comm: Communicator) -> bool:
    """Within a rank a node has one decision. So compare the nodes where two ranks' shares meet."""
    # A node's number stands above its checksum, so the largest earlier mark is of the last node.
    marks = np.zeros((2, len(policy.decisions)), np.int64)
    for t, decisions in enumerate(policy.decisions if policy.scenarios else ()):
        for side, at in enumerate((0, len(decisions) - 1)):
            checksum = zlib.crc32((decisions[at] + 0.0).tobytes())
            marks[side, t] = (policy.first_nodes[t] + at + 1) << CHECKSUM_BITS | checksum
    firsts, earlier = marks[0], comm.preceding(marks[1], "max")
    is_shared = firsts >> CHECKSUM_BITS == earlier >> CHECKSUM_BITS
    return not comm.any((is_shared & (firsts != earlier)).any())
