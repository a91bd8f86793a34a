"""Random stochastic programs whose optimum is known by construction.

A policy and duals are drawn first, and the data are then made to fit the optimality conditions.
Such problems lack complete recourse, and their scenarios are often unbounded on their own.
"""

from dataclasses import replace

import numpy as np

from distsp.problem.model import CompiledProblem
from distsp.problem.stage import Pattern, StageTemplate, Values
from distsp.problem.tree import ExplicitTree


def random_problem(
    seed,
    quadratic=False,
    boxed=False,
    stages=None,
    cost_scale=1.0,
    quantity_scale=1.0,
    integers=False,
):
    """Returns the problem and its optimum."""
    random = np.random.default_rng(seed)
    tree = _random_tree(random, stages or int(random.integers(2, 5)))
    widths = random.integers(1, 7, tree.stages)
    starts = np.append(0, np.cumsum(widths))
    policy = [random.uniform(-3, 6, (n, w)) for n, w in zip(tree.counts, widths, strict=True)]
    is_integer = [random.random(w) < 0.6 if integers else np.zeros(w, bool) for w in widths]
    policy = [np.where(mask, x.round(), x) for mask, x in zip(is_integer, policy, strict=True)]
    gradients = [np.zeros_like(x) for x in policy]  # of the Lagrangian, less the linear costs
    data, templates, optimum = [], [], 0.0
    for t, (nodes, x) in enumerate(zip(map(np.arange, tree.counts), policy, strict=True)):
        ancestors = [tree.ancestors(t, nodes, k) for k in range(t + 1)]
        path = np.hstack([policy[k][ancestors[k]] for k in range(t + 1)])
        weights, rows = tree.probabilities(t, nodes)[:, None], int(random.integers(t > 0, 4))
        present = random.random((rows, starts[t + 1])) < 0.7
        matrix = present * random.uniform(-2, 2, (len(nodes), rows, starts[t + 1]))
        activity = np.einsum("nij,nj->ni", matrix, path)
        row_lower, row_upper, duals = _limits_around(random, activity, boxed=False)
        lower, upper, reduced = _limits_around(random, x, boxed)
        factor = (
            quadratic * random.normal(size=starts[t + 1]) * (random.random(starts[t + 1]) < 0.6)
        )
        hessian = np.outer(factor, factor)
        gradient = weights * (path @ hessian - np.einsum("nij,ni->nj", matrix, duals))
        for k in range(t + 1):
            np.add.at(gradients[k], ancestors[k], gradient[:, starts[k] : starts[k + 1]])
        gradients[t] -= weights * reduced
        optimum += (weights[:, 0] * (path @ factor) ** 2).sum() / 2
        limits = {"lower": lower, "upper": upper, "row_lower": row_lower, "row_upper": row_upper}
        data.append({**limits, "matrix": matrix[:, present]})
        templates.append((Pattern(*np.nonzero(present)), np.tril(hessian)))
    built = []
    for t, (pattern, hessian) in enumerate(templates):
        data[t]["cost"] = -gradients[t] / tree.probabilities(t, np.arange(tree.counts[t]))[:, None]
        optimum += 1.5 - (gradients[t] * policy[t]).sum()
        data[t]["cost"] *= cost_scale
        for name in ("lower", "upper", "row_lower", "row_upper"):
            data[t][name] = data[t][name] * quantity_scale
        hessian = hessian * cost_scale / quantity_scale
        first = {name: values[0] for name, values in data[t].items()}
        built.append(
            StageTemplate(
                name=f"stage{t}",
                column_names=[f"x{t}_{j}" for j in range(widths[t])],
                row_names=[f"r{t}_{i}" for i in range(len(first["row_lower"]))],
                integer=is_integer[t],
                template=Values(
                    **first,
                    hessian=hessian[hessian != 0],
                    constant=np.array([1.5 * cost_scale * quantity_scale]),
                ),
                matrix=pattern,
                hessian=Pattern(*np.nonzero(hessian)),
                varying={name: np.arange(len(values)) for name, values in first.items() if t},
            )
        )

    def node_data(t, nodes):
        return {name: values[nodes] for name, values in data[t].items()}

    return CompiledProblem(
        f"random{seed}", built, tree, node_data
    ), optimum * cost_scale * quantity_scale


def disturbed(problem, seed, fields):
    """With noise on some fields, after which it may be infeasible or unbounded."""

    def node_data(t, nodes):
        data = problem.node_data(t, nodes)
        shape = (problem.tree.counts[t], data[fields[0]].shape[1])
        noise = np.random.default_rng([seed, t]).normal(0, 1, shape)[nodes]
        return {**data, **{name: data[name] + noise for name in fields}}

    return replace(problem, node_data=node_data)


def _random_tree(random, stages):
    parents = [np.zeros(1, int)]
    for t in range(1, stages):
        children = random.integers(1 + (t == 1), 4, len(parents[-1]))
        parents.append(np.repeat(np.arange(len(children)), children))
    weights = random.uniform(0.1, 1, len(parents[-1]))
    return ExplicitTree(parents, weights / weights.sum())


def _limits_around(random, values, boxed):
    """Limits that hold at `values`, and multipliers that are complementary to them."""
    shape = values.shape
    kinds = {"lower": 0.5, "upper": 0.15, "both": 0.25, "equal": 0.05, "free": 0.05}
    kind = random.choice(list(kinds), shape[1], p=list(kinds.values()))
    kind = np.where(boxed & (kind != "equal"), "both", kind)
    side = random.choice([-1, 0, 1], shape, p=[0.17, 0.66, 0.17])
    side = np.where(kind == "lower", np.abs(side), np.where(kind == "upper", -np.abs(side), side))
    side = np.where(kind == "free", 0, side)
    lower = values - ((side != 1) & (kind != "equal")) * random.uniform(0.5, 4, shape)
    upper = values + ((side != -1) & (kind != "equal")) * random.uniform(0.5, 4, shape)
    lower = np.where(np.isin(kind, ["upper", "free"]), -np.inf, lower)
    upper = np.where(np.isin(kind, ["lower", "free"]), np.inf, upper)
    return lower, upper, side * random.uniform(0.2, 3, shape)
