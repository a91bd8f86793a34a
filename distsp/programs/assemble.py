"""The program of some subtrees, which may be a scenario, a bundle or the extensive form."""

from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Floats, Ints, collapsed, offsets, side_by_side
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import OBJECTIVE_FIELDS, Values
from distsp.problem.tree import Lattice, Tree
from distsp.programs.batch import VECTORS, Programs
from distsp.sparse import SparseStack


@dataclass(frozen=True)
class Subtrees:
    """A batch of one shape. Each member is a run of sibling subtrees, with the path to them."""

    depth: int  # the stage of the siblings, and so the number of nodes on the path
    first_nodes: list[Ints]  # for each stage, each member's first node
    widths: list[int]  # for each stage, the number of nodes in a member

    @classmethod
    def under(cls, tree: Tree, depth: int, first_siblings: Ints, siblings: int) -> "Subtrees":
        first_nodes = [tree.ancestors(depth, first_siblings, t) for t in range(depth + 1)]
        widths = [1] * depth + [siblings]
        for stage in range(depth, tree.stages - 1):
            end = tree.first_children(stage, first_nodes[-1][:1] + widths[-1])
            first_nodes.append(tree.first_children(stage, first_nodes[-1]))
            widths.append(int(end[0] - first_nodes[-1][0]))
        return cls(depth, first_nodes, widths)

    @classmethod
    def whole(cls, tree: Tree) -> "Subtrees":
        return cls.under(tree, 0, np.zeros(1, np.int64), 1)

    @property
    def count(self) -> int:
        return len(self.first_nodes[0])

    def nodes(self, stage: int) -> Ints:
        """The stage's nodes, with a row a member."""
        return self.first_nodes[stage][:, None] + np.arange(self.widths[stage])

    def probabilities(self, tree: Tree) -> Floats:
        return tree.probabilities(self.depth, self.nodes(self.depth)).sum(axis=1)

    def column_starts(self, problem: CompiledProblem) -> Ints:
        """A member's columns run stage by stage, and node by node within a stage."""
        return offsets([w * s.columns for w, s in zip(self.widths, problem.stages, strict=True)])

    def columns_in_whole(self, problem: CompiledProblem) -> Ints:
        """The places of each member's columns in the extensive form."""
        starts, parts = Subtrees.whole(problem.tree).column_starts(problem), []
        for t, stage in enumerate(problem.stages):
            own = np.arange(self.widths[t] * stage.columns)
            parts.append(starts[t] + stage.columns * self.first_nodes[t][:, None] + own)
        return np.hstack(parts)

    def row_starts(self, problem: CompiledProblem) -> Ints:
        return offsets([w * s.rows for w, s in zip(self.widths, problem.stages, strict=True)])


def assemble(
    problem: CompiledProblem, subtrees: Subtrees, masses: Floats | None = None
) -> Programs:
    """Each node's cost is weighted by its probability within its member, over the member's mass."""
    problem.require_plain("an LP or QP solver")
    assert not problem.has_separable_terms, "kinks become rows when the problem is prepared"
    masses = np.ones(subtrees.count) if masses is None else masses
    row_starts = subtrees.row_starts(problem)
    starts, reaching = subtrees.column_starts(problem), subtrees.probabilities(problem.tree)
    shape = (int(row_starts[-1]), int(starts[-1]))
    blocks, matrix, hessian = [], [], []
    for t, stage in enumerate(problem.stages):
        values = _weighted_values(problem, subtrees, t, reaching, masses)
        blocks.append(values)
        node_rows = row_starts[t] + stage.rows * np.arange(subtrees.widths[t])[:, None]
        rows = (node_rows + stage.matrix.rows).ravel()
        columns = _placed(problem, subtrees, starts, t, stage.matrix.columns)
        matrix.append((rows, columns, values.matrix))
        if not len(stage.hessian.rows):
            continue
        i, j = (_placed(problem, subtrees, starts, t, index) for index in stage.hessian)
        hessian += [(i, j, values.hessian), (j[i != j], i[i != j], values.hessian[:, i != j])]
    vectors = {name: side_by_side(*(getattr(b, name) for b in blocks)) for name in VECTORS}
    integer = [np.tile(s.integer, w) for s, w in zip(problem.stages, subtrees.widths, strict=True)]
    return Programs(
        count=subtrees.count,
        matrix=SparseStack.from_entries(shape, *matrix),
        hessian=SparseStack.from_entries((shape[1], shape[1]), *hessian),
        constant=side_by_side(*(b.constant for b in blocks)).sum(axis=1, keepdims=True),
        integer=np.concatenate(integer),
        cost_unit=cost_unit(problem, subtrees),
        quantity_unit=problem.quantity_unit,
        **vectors,
    )


def node_program(problem: CompiledProblem, t: int, node: int) -> Programs:
    """A node's own rows and bounds with no cost, over its path. Its ancestors' columns are zero."""
    return node_programs(problem, t, problem.values(t, np.array([node])), 1)


def node_programs(problem: CompiledProblem, t: int, values: Values, count: int) -> Programs:
    """The programs of several nodes on their own, from their values."""
    stage = problem.stages[t]
    padding, columns = np.zeros((1, problem.column_starts[t])), int(problem.column_starts[t + 1])
    return Programs(
        count=count,
        cost=np.zeros((1, columns)),
        lower=side_by_side(padding, values.lower),
        upper=side_by_side(padding, values.upper),
        row_lower=values.row_lower,
        row_upper=values.row_upper,
        matrix=SparseStack.from_entries((stage.rows, columns), (*stage.matrix, values.matrix)),
        hessian=SparseStack.from_entries((columns, columns)),
        constant=np.zeros((1, 1)),
        integer=np.zeros(columns, bool),
        quantity_unit=problem.quantity_unit,
    )


def assemble_unweighted(problem: CompiledProblem, scenario: int) -> Programs:
    """One scenario as if it were certain, whatever its probability."""
    tree = problem.tree
    nodes = [tree.ancestors(tree.stages - 1, np.array([scenario]), t) for t in range(tree.stages)]
    certain = replace(
        problem,
        tree=Lattice.uniform([1] * (tree.stages - 1)),
        graph=None,
        node_data=lambda stage, _: problem.node_data(stage, nodes[stage]),
    )
    return assemble(certain, Subtrees.whole(certain.tree))


def _weighted_values(
    problem: CompiledProblem, subtrees: Subtrees, stage: int, reaching: Floats, masses: Floats
) -> Values:
    """A stage's data with the nodes of a member side by side, one row a member. `reaching` is
    each member's probability."""
    nodes, width = subtrees.nodes(stage), subtrees.widths[stage]
    if stage < subtrees.depth:
        probabilities = reaching[:, None]
    else:
        probabilities = problem.tree.probabilities(stage, nodes)
    weights = collapsed(probabilities / masses[:, None])[:, :, None]
    fields = {}
    for name, data in problem.values(stage, nodes.ravel())._asdict().items():
        size = data.shape[1]
        if len(data) == 1:
            data = np.broadcast_to(data, (1, width, size))
        else:
            data = data.reshape(subtrees.count, width, size)
        if name in OBJECTIVE_FIELDS:
            data = data * weights
        fields[name] = collapsed(data.reshape(len(data), width * size))
    return Values(**fields)


def _placed(
    problem: CompiledProblem, subtrees: Subtrees, starts: Ints, stage: int, path_columns: Ints
) -> Ints:
    """Where a template's path columns lie in a member, for each of the stage's nodes in turn."""
    owners = np.searchsorted(problem.column_starts, path_columns, side="right") - 1
    nodes = subtrees.first_nodes[stage][0] + np.arange(subtrees.widths[stage])
    placed = np.empty((len(nodes), len(path_columns)), np.int64)
    for owner in np.unique(owners).tolist():
        ancestors = problem.tree.ancestors(stage, nodes, owner) - subtrees.first_nodes[owner][0]
        node_starts = starts[owner] + ancestors * problem.stages[owner].columns
        own = owners == owner
        placed[:, own] = node_starts[:, None] + path_columns[own] - problem.column_starts[owner]
    return placed.ravel()


def cost_unit(problem: CompiledProblem, subtrees: Subtrees) -> float:
    """A power of two near the geometric mean of a member's weighted costs.

    Solver tolerances are absolute, so costs times small probabilities would vanish under them.
    The unit depends on the shape alone, which keeps results independent of the rank count.
    """
    if problem.units:
        return float(problem.units.cost / 2.0 ** np.round(np.log2(subtrees.widths[-1])))
    logs, repeats = [], []
    for values, width in zip(problem.first_scenario, subtrees.widths, strict=True):
        sizes = np.abs(np.concatenate([values.cost[0], values.hessian[0] * problem.quantity_unit]))
        logs.append(np.log2(sizes[sizes > 0] / width))
        repeats.append(np.full(len(logs[-1]), width))
    exponents = np.concatenate(logs)
    if not len(exponents):
        return 1.0
    weights = np.concatenate(repeats)
    low = np.quantile(exponents, 0.25, weights=weights, method="inverted_cdf")
    typical = min(np.average(exponents, weights=weights), low + 3)  # penalties must not set it
    return float(2.0 ** np.round(max(typical, exponents.max() - 50)))
