"""Small random policy graphs, and their optimum from a nested extensive form that shares no code
with distsp."""

import gurobipy as gp
import numpy as np

import distsp

MEASURES = [None, "cvar:0.6,0.7", "worst", "chi2:0.4", "wasserstein:0.8"]
KINDS = ["continuous", "binary", "integer"]


def random_stages(seed, kind="continuous", stages=None, is_complete=True):
    """Columns: two states, a control, and a shortfall for each of the two rows."""
    random, found, before = np.random.default_rng(seed), [], 1
    top = 1.0 if kind == "binary" else 4.0
    for t in range(stages or random.integers(2, 5)):
        count = random.integers(1, 4) if t else 1
        nodes = np.append(np.arange(count), random.integers(count))[: count + (t > 0)]
        moves = random.random((before, count)) * (random.random((before, count)) < 0.7)
        moves[np.arange(before), random.integers(count, size=before)] += 0.3
        weights = random.random(len(nodes)) + 0.2
        cost = np.tile(np.append(random.uniform(-1, 3, 3), [7, 9]), (len(nodes), 1))
        cost[:, 2] += random.uniform(-1, 1, len(nodes))
        found.append(
            distsp.StageArrays(
                cost=cost,
                matrix=np.hstack([random.uniform(-1, 2, (2, 3)).round(1), np.eye(2)]),
                link=random.uniform(-1.5, 2, (2, 5)).round(1) * [1, 1, 0, 0, 0] if t else None,
                row_lower=random.uniform(0, 4, (len(nodes), 2)),
                upper=[top, top, 3, *[np.inf if is_complete else 1.5] * 2],
                integer=[kind != "continuous"] * 3 + [False] * 2,
                transitions=moves / moves.sum(axis=1, keepdims=True),
                nodes=nodes,
                probabilities=weights / np.bincount(nodes, weights)[nodes],
            )
        )
        before = count
    return found


def nested_optimum(stages, measure=None):
    """Infinite if there is no policy."""
    model = gp.Model()
    model.Params.OutputFlag, model.Params.MIPGap, model.Params.BarQCPConvTol = 0, 0, 1e-9
    model.Params.FeasibilityTol = model.Params.IntFeasTol = 1e-8
    name, _, numbers = (measure or "mean").partition(":")
    numbers = [float(it) for it in numbers.split(",") if it]

    def free():
        return model.addVar(lb=-gp.GRB.INFINITY)

    def excess(values, threshold):
        above = [model.addVar() for _ in values]
        model.addConstrs(above[k] >= values[k] - threshold for k in range(len(values)))
        return above

    def risk(p, values, data):
        mean, threshold = p @ np.array(values), free()
        if name == "cvar":
            tail = threshold + p @ np.array(excess(values, threshold)) / (1 - numbers[1])
            return (1 - numbers[0]) * mean + numbers[0] * tail
        if name == "worst":
            model.addConstrs(threshold >= values[k] for k in range(len(values)))
            return threshold
        if name == "chi2":
            norm, above = model.addVar(), excess(values, threshold)
            model.addConstr(sum(w * u * u for w, u in zip(p, above, strict=True)) <= norm * norm)
            return threshold + (1 + numbers[0]) ** 0.5 * norm
        if name == "wasserstein":
            price, worst = model.addVar(), [free() for _ in values]
            for i, j in np.ndindex(len(p), len(p)):
                model.addConstr(worst[i] >= values[j] - price * np.linalg.norm(data[i] - data[j]))
            return numbers[0] * price + p @ np.array(worst)
        return mean

    def value(t, k, before):
        stage = stages[t]
        types = ["I" if it else "C" for it in stage.integer]
        x = np.array([model.addVar(ub=u, vtype=v) for u, v in zip(stage.upper, types, strict=True)])
        activities = stage.matrix @ x + (stage.link @ before if t else 0)
        model.addConstrs(activities[i] >= stage.row_lower[k, i] for i in range(2))
        if t == len(stages) - 1:
            return stage.cost[k] @ x
        later = stages[t + 1]
        p = later.transitions[stage.nodes[k], later.nodes] * later.probabilities
        children, data = np.flatnonzero(p), np.hstack([later.cost, later.row_lower])
        values = [value(t + 1, child, x) for child in children]
        return stage.cost[k] @ x + risk(p[children], values, data[children])

    model.setObjective(value(0, 0, None))
    model.optimize()
    return model.ObjVal if model.SolCount else np.inf


def problem(seed=0, kind="continuous", stages=4):
    """So that this file is a model for the command line."""
    return distsp.from_arrays(random_stages(seed, kind, stages))
