"""Conditional value at risk of the total cost, as rows and columns of a risk-neutral problem.

After Rockafellar and Uryasev, Optimization of conditional value-at-risk: the measure is the least
η + E[cost − η]₊ / (1 − level). Each node carries its cost so far less η in one column, so that a
stage needs nothing more from its parent, and independent stages stay independent.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.errors import InputError
from distsp.problem.derivation import RiskRows
from distsp.problem.model import CompiledProblem, Risk
from distsp.problem.stage import StageTemplate
from distsp.transforms.widening import Widening, with_kinks_as_rows, with_new_rows


def with_cvar(
    problem: CompiledProblem, weight: float, level: float, unit: float | None = None
) -> CompiledProblem:
    """Minimise (1 − weight) · E[cost] + weight · CVaR.

    The new columns count costs in `unit`. If that is given they also leave out the first
    scenario's constants, which may dwarf the costs that decisions change.
    """
    if not weight:
        return problem
    if problem.cycle or problem.nested_risk:
        other = "an infinite horizon" if problem.cycle else "--nested-risk"
        raise InputError(f"--cvar is on a scenario's total cost, and does not go with {other}")
    if problem.is_quadratic:
        raise InputError(f"--cvar needs linear costs, and {problem.name} has quadratic ones")
    problem.require_plain("--cvar")
    problem = with_kinks_as_rows(problem)
    last = len(problem.stages) - 1
    if not last:
        return problem
    offsets = [float(values.constant[0, 0]) * bool(unit) for values in problem.first_scenario]
    if unit and not level:  # then it is the mean, and a costed threshold would only add a flat ray
        weight = 0.0
    unit = unit or _median_cost(problem)
    widening = Widening(problem, [2, *[1] * last])
    ends = widening.ends

    def node_data(t: int, nodes: Ints) -> Mapping[str, Floats]:
        data, none = dict(problem.node_data(t, nodes)), np.zeros((len(nodes), 0))
        if "cost" in data:
            data["matrix"] = np.hstack([data.get("matrix", none), -data["cost"] / unit])
            data["cost"] = (1 - weight) * data["cost"]
        if "constant" in data:
            rest = data["constant"] - offsets[t]
            for name in _limits(t == last):
                data[name] = np.hstack([data.get(name, none), rest / unit])
            data["constant"] = (1 - weight) * rest + offsets[t]
        return data

    def extended(t: int, stage: StageTemplate) -> StageTemplate:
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
        own = widening.placed[problem.column_starts[t] + costed]
        values = np.append(-old.cost[costed] / unit, [-1 if t else 1, 1])
        entries = np.zeros(len(values), np.int64), np.append(own, [before, carried]), values
        rest = old.constant - offsets[t]
        limits = rest / unit, np.full(1, np.inf) if is_last else rest / unit
        wider = widening.stage(t, names, np.array(costs), 0.0 if is_last else -np.inf)
        wider = with_new_rows(wider, [f"cost@{t + 1}"], *limits, entries)
        cost = np.append((1 - weight) * old.cost, costs)
        template = wider.template._replace(cost=cost, constant=(1 - weight) * rest + offsets[t])
        return replace(wider, template=template, varying=varying)

    risky = widening.problem([extended(t, stage) for t, stage in enumerate(problem.stages)])
    risk = Risk(weight, level, np.append(ends[0] - 2, ends - 1), unit, sum(offsets))
    return replace(risky, node_data=node_data, origin=RiskRows(problem), risk=risk)


def risk_adjusted(totals: Floats, weight: float, level: float, threshold: float) -> Floats:
    """Values whose mean is at least the objective, and equal to it if the threshold is the totals'
    quantile at the level."""
    return (1 - weight) * totals + weight * (threshold + (totals - threshold).clip(0) / (1 - level))


def _median_cost(problem: CompiledProblem) -> float:
    """The median cost, which as a unit makes the new columns about as large as the others."""
    sizes = np.abs(np.concatenate([values.cost[0] for values in problem.first_scenario]))
    return float(2.0 ** np.round(np.log2(np.median(sizes[sizes > 0])))) if sizes.any() else 1.0


def _limits(is_last: bool) -> tuple[str, ...]:
    return ("row_lower",) if is_last else ("row_lower", "row_upper")
