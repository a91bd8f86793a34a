"""Conditional value at risk of the total cost, as rows and columns of a risk-neutral problem.

After Rockafellar and Uryasev, Optimization of conditional value-at-risk: the measure is the least
η + E[cost − η]₊ / (1 − level). Each node carries its cost so far less η in one column, so that a
stage needs nothing more from its parent, and independent stages stay independent.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints, offsets
from distsp.errors import InputError
from distsp.problem.model import HELPER, Problem
from distsp.problem.stage import Pattern, Stage


def with_cvar(problem: Problem, weight: float, level: float) -> Problem:
    """Minimise (1 − weight) · E[cost] + weight · CVaR."""
    if not weight:
        return problem
    if problem.is_quadratic:
        raise InputError(f"--cvar needs linear costs, and {problem.name} has quadratic ones")
    problem.require_linear_rows()
    last = len(problem.stages) - 1
    if not last:
        return problem
    sizes = np.abs(np.concatenate([values.cost[0] for values in problem.first_scenario]))
    # The new columns count costs in this unit, which makes them about as large as the others.
    unit = float(2.0 ** np.round(np.log2(np.median(sizes[sizes > 0])))) if sizes.any() else 1.0
    added = [2, *[1] * last]
    shifts = np.repeat(offsets(added)[:-1], [stage.columns for stage in problem.stages])
    placed = np.arange(len(shifts)) + shifts
    ends = problem.column_starts[1:] + np.cumsum(added)

    def node_data(t: int, nodes: Ints) -> Mapping[str, Floats]:
        data, none = dict(problem.node_data(t, nodes)), np.zeros((len(nodes), 0))
        if "cost" in data:
            data["matrix"] = np.hstack([data.get("matrix", none), -data["cost"] / unit])
            data["cost"] = (1 - weight) * data["cost"]
        if "constant" in data:
            for name in _limits(t == last):
                data[name] = np.hstack([data.get(name, none), data["constant"] / unit])
            data["constant"] = (1 - weight) * data["constant"]
        return data

    def extended(t: int, stage: Stage) -> Stage:
        """The new row: carried − the parent's carried (or −η) − own cost = own constant."""
        old, varying, is_last = stage.template, dict(stage.varying), t == last
        costed = np.union1d(np.flatnonzero(old.cost), varying.get("cost", [])).astype(np.int64)
        names, costs = [f"excess@{t + 1}"], [is_last * weight * unit / (1 - level)]
        if not t:
            names, costs = ["threshold", *names], [weight * unit, *costs]
        carried, before = ends[t] - 1, ends[t - 1] - 1 if t else ends[0] - 2

        def also_varies(name: str, positions: Ints | int) -> None:
            varying[name] = np.append(varying.get(name, []), positions).astype(np.int64)

        if "cost" in varying:
            also_varies("matrix", len(old.matrix) + np.searchsorted(costed, varying["cost"]))
        for name in _limits(is_last) if "constant" in varying else ():
            also_varies(name, stage.rows)
        columns = placed[problem.column_starts[t] + costed], [before, carried]
        template = old._replace(
            cost=np.append((1 - weight) * old.cost, costs),
            lower=np.append(old.lower, [0.0 if is_last else -np.inf] * len(names)),
            upper=np.append(old.upper, [np.inf] * len(names)),
            row_lower=np.append(old.row_lower, old.constant / unit),
            row_upper=np.append(old.row_upper, np.inf if is_last else old.constant / unit),
            matrix=np.concatenate([old.matrix, -old.cost[costed] / unit, [-1 if t else 1, 1]]),
            constant=(1 - weight) * old.constant,
        )
        return replace(
            stage,
            column_names=[*stage.column_names, *(HELPER + name for name in names)],
            row_names=[*stage.row_names, f"{HELPER}cost@{t + 1}"],
            integer=np.append(stage.integer, [False] * len(names)),
            template=template,
            matrix=Pattern(
                np.append(stage.matrix.rows, np.full(len(costed) + 2, stage.rows)),
                np.concatenate([placed[stage.matrix.columns], *columns]),
            ),
            varying=varying,
        )

    rho = None
    if problem.suggested_rho is not None:
        rho = np.full(ends[-1], np.nan)
        rho[placed] = problem.suggested_rho
    return replace(
        problem,
        stages=[extended(t, stage) for t, stage in enumerate(problem.stages)],
        node_data=node_data,
        declared_columns=len(problem.decision_names),
        suggested_rho=rho,
        risk_neutral=problem,
    )


def _limits(is_last: bool) -> tuple[str, ...]:
    return ("row_lower",) if is_last else ("row_lower", "row_upper")
