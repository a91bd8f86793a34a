"""From whole-scenario models to stages: each column, row and cost goes to the earliest stage at
which all that it needs is known. The optimum is that of the scenarios tied by their declared
variables alone."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from distsp.arrays import Floats, Ints
from distsp.formats.models.fields import Field, Sketch
from distsp.formats.models.table import ModelTable
from distsp.parallel.communicator import Communicator
from distsp.parallel.tree_share import owned_nodes
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import Pattern, Values
from distsp.problem.tree import Tree


def staged(
    name: str,
    table: ModelTable,
    tree: Tree,
    order: Ints,
    declared: Ints,
    ranking: Ints,
    comm: Communicator,
) -> tuple[CompiledProblem, Ints]:
    """`order` gives each scenario's model, and `declared` each column's stage, the last if none.

    A stage's columns follow `ranking`. Also returns the path column of each of the table's. All
    ranks call this together, and each works out the nodes that start among its scenarios.
    """
    last, share = tree.stages - 1, comm.share_of(tree.scenarios)
    scenarios = np.array(share, np.int64)
    known = _stages_known(table, tree, order, scenarios, comm)
    row_stages = np.maximum(known["row_lower"], known["row_upper"])
    np.maximum.at(row_stages, table.matrix.rows, known["matrix"])
    column_stages = _column_stages(table, declared, known, row_stages, last)
    np.maximum.at(row_stages, table.matrix.rows, column_stages[table.matrix.columns])
    product_stages = _product_stages(table, known["hessian"], column_stages)
    by_stage = np.lexsort((ranking, declared != column_stages, column_stages))
    path = np.argsort(by_stage)
    late = np.flatnonzero(known["cost"] > column_stages)  # decided before their cost is known
    late_costs = table.of("cost", late, order[scenarios])
    stages, tables = [], []
    for t in range(tree.stages):
        nodes = owned_nodes(tree, t, share)
        columns = by_stage[column_stages[by_stage] == t]
        rows, products = np.flatnonzero(row_stages == t), np.flatnonzero(product_stages == t)
        entries = np.flatnonzero(row_stages[table.matrix.rows] == t)
        constant = np.zeros(int(t == last), np.int64)
        chosen = (*[columns] * 3, rows, rows, entries, products, constant)
        fields = {
            field: Field.of_table(table, field, at, order[tree.first_scenarios(t, nodes)])
            for field, at in zip(Values._fields, chosen, strict=True)
        }
        if t < last:
            fields |= _over_scenarios(table, tree, order, t, nodes, columns)
            if (own := column_stages[late] == t).any():
                costs, above = fields["cost"], tree.ancestors(last, scenarios, t)
                at = np.searchsorted(costs.varying, path[late[own]] - path[columns[:1]])
                late_costs[:, own] -= (means := comm.table(costs.table[:, at]))[above]
                comm.release_table(means)
        first, second = (path[index[products]] for index in table.hessian)
        stage = Sketch(
            [table.column_names[j] for j in columns],
            [table.row_names[i] for i in rows],
            table.integer[columns],
            Pattern(
                np.searchsorted(rows, table.matrix.rows[entries]),
                path[table.matrix.columns[entries]],
            ),
            Pattern(np.maximum(first, second), np.minimum(first, second)),
            fields,
        )
        if t == last and (len(late) or not len(columns)):
            costs = Field(comm.broadcast(late_costs[:1])[0], np.arange(len(late)), late_costs)
            stage = stage.paying_for(path[late], costs, len(path))
        built, data = stage.finished(f"stage{t + 1}", comm)
        stages.append(built)
        tables.append(data)

    def own_bounds(t: int, scenarios: Ints) -> dict[str, Floats]:
        columns = by_stage[column_stages[by_stage] == t]
        return {side: table.of(side, columns, order[scenarios]) for side in ("lower", "upper")}

    bounded = np.append(table.varying.lower, table.varying.upper).astype(np.int64)
    is_tightened = (np.maximum(known["lower"], known["upper"]) > column_stages)[bounded].any()
    if not is_tightened:
        comm.release_table(table.rows)
    problem = CompiledProblem(
        name,
        stages,
        tree,
        lambda t, nodes: {field: values[nodes] for field, values in tables[t].items()},
        maximize=table.maximize,
        scenario_bounds=own_bounds if is_tightened else None,
        declared_columns=int((declared == 0).sum()),
    )
    return problem, path


def _over_scenarios(
    table: ModelTable, tree: Tree, order: Ints, t: int, nodes: Ints, columns: Ints
) -> dict[str, Field]:
    """The nodes' tightest bounds and mean costs. A node's owner reads all its scenarios, so that
    no sum depends on the number of ranks."""
    starts = tree.first_scenarios(t, np.append(nodes, nodes[-1:] + 1))
    under = np.arange(starts[0], starts[-1]) if len(nodes) else nodes
    firsts, fields = starts[:-1] - starts[:1], {"constant": Field(np.zeros(1))}
    for field, tightest in (("lower", np.maximum), ("upper", np.minimum)):
        every = Field.of_table(table, field, columns, order[under])
        fields[field] = replace(every, table=tightest.reduceat(every.table, firsts))
    costs = Field.of_table(table, "cost", columns, order[under])
    means = _node_means(costs.table, tree.probabilities(tree.stages - 1, under), firsts)
    return fields | {"cost": replace(costs, table=means)}


def _stages_known(
    table: ModelTable, tree: Tree, order: Ints, scenarios: Ints, comm: Communicator
) -> dict[str, Ints]:
    """The first stage at which the scenarios of every node agree, for each number."""
    last, values = tree.stages - 1, table.rows[order[scenarios]]
    differs = np.zeros((last, values.shape[1]))
    for t in range(last):
        firsts = tree.first_scenarios(t, tree.ancestors(last, scenarios, t))
        differs[t] = (values != table.rows[order[firsts]]).any(axis=0)
    ends = np.cumsum(list(map(len, table.varying)))
    by_field = np.split(comm.reduce(differs, "max").sum(axis=0), ends[:-1])
    known = {
        field: np.zeros(len(first), np.int64) for field, first in table.first._asdict().items()
    }
    for stages, varying, own in zip(known.values(), table.varying, by_field, strict=True):
        stages[varying.astype(int)] = own
    return known


def _column_stages(
    table: ModelTable, declared: Ints, known: Mapping[str, Ints], row_stages: Ints, last: int
) -> Ints:
    """Undeclared columns fall into groups that share no row or product. A group that meets only
    early columns and data poses the same problem to all scenarios of an early node, so one copy
    serves them all. This is what happens to a stage's auxiliary variables."""
    n, m, is_free = len(declared), len(row_stages), declared == last
    (i, j), (first, second) = table.matrix, table.hessian
    tied = is_free[first] & is_free[second]
    tails, heads = np.append(j[is_free[j]], first[tied]), np.append(n + i[is_free[j]], second[tied])
    count, groups = _components(n + m, tails, heads)
    needs = np.where(is_free, np.maximum.reduce([known["cost"], known["lower"], known["upper"]]), 0)
    stages, meets = np.zeros(count, np.int64), np.full(count, -1)
    np.maximum.at(stages, groups, np.append(needs, row_stages))
    np.maximum.at(meets, groups[n + i[~is_free[j]]], declared[j[~is_free[j]]])
    for own, other in ((first, second), (second, first)):
        np.maximum.at(stages, groups[own], known["hessian"])
        np.maximum.at(meets, groups[own], np.where(is_free[other], -1, declared[other]))
    stages = np.where(meets < 0, last, np.maximum(stages, meets))
    return np.where(is_free, stages[groups[:n]], declared)


def _product_stages(table: ModelTable, known: Ints, column_stages: Ints) -> Ints:
    """Products that are joined by their columns stay together, so that each stage is convex."""
    count, groups = _components(len(column_stages), *table.hessian)
    stages = np.zeros(count, np.int64)
    np.maximum.at(stages, groups, column_stages)
    np.maximum.at(stages, groups[table.hessian.rows], known)
    return stages[groups[table.hessian.rows]]


def _components(size: int, tails: Ints, heads: Ints) -> tuple[int, Ints]:
    graph = sp.coo_matrix((np.ones(len(tails), bool), (tails, heads)), (size, size))
    return connected_components(graph, directed=False)


def _node_means(values: Floats, probabilities: Floats, firsts: Ints) -> Floats:
    """Exact where a node's scenarios agree."""
    base = values[firsts]
    rest = values - np.repeat(base, np.diff(firsts, append=len(values)), axis=0)
    sums = np.add.reduceat(probabilities[:, None] * rest, firsts)
    return base + sums / (np.add.reduceat(probabilities, firsts)[:, None] + np.finfo(float).tiny)
