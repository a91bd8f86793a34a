"""The two stochastic programs that together decide whether a third is unbounded."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.problem.model import CompiledProblem
from distsp.problem.scans import Ranks, extremes
from distsp.problem.stage import NO_ENTRIES, OBJECTIVE_FIELDS, Pattern, Values
from distsp.programs.convexity import template_hessian

MISSING_LIMITS = {"lower": -1.0, "upper": 1.0, "row_lower": -np.inf, "row_upper": np.inf}
MOST_COSTS = 2**21  # random ones whose signs are looked up; more are taken to have either sign


def largest_gain(problem: CompiledProblem, ranks: Ranks) -> float:
    """About the most that a ray can gain from a unit of one column. Zero only if none can gain."""
    largest = 0.0
    for t, stage in enumerate(problem.stages):
        rises, falls = stage.template.upper == np.inf, stage.template.lower == -np.inf
        rises[stage.varying.get("upper", [])] = falls[stage.varying.get("lower", [])] = True
        gains = np.maximum(-stage.template.cost * rises, stage.template.cost * falls)
        random = stage.varying.get("cost", np.zeros(0, np.int64))
        is_listed = not problem.continuous_distribution
        if is_listed and 0 < len(random) * problem.distinct_nodes(t) <= MOST_COSTS:
            least, most = extremes(problem, t, "cost", ranks)
            rises[random] &= least < 0
            falls[random] &= most > 0
        gains[random] = np.maximum(gains[random], problem.ordinary_cost * (rises | falls)[random])
        largest = max(largest, float(gains.max()))
    return largest


def feasibility_problem(problem: CompiledProblem) -> CompiledProblem:
    return _linear(problem, lambda name, data: data * 0 if name in OBJECTIVE_FIELDS else data)


def ray_problem(problem: CompiledProblem) -> CompiledProblem:
    """The problem whose policies are the rays, within the unit box, along which the cost is linear.
    The Hessian must not vary by node."""

    def homogeneous(name: str, data: Floats) -> Floats:
        if name in MISSING_LIMITS:
            return np.where(np.isfinite(data), 0.0, MISSING_LIMITS[name])
        return data * 0 if name == "constant" else data

    rays = _linear(problem, homogeneous)
    # With rational data, integers leave a feasible problem's rays as they are.
    rays = replace(rays, stages=[replace(s, integer=s.integer & False) for s in rays.stages])
    if not problem.is_quadratic:
        return rays
    hessian, last = template_hessian(problem).tocoo(), rays.stages[-1]
    used, rows = np.unique(hessian.row, return_inverse=True)
    template = last.template._replace(
        row_lower=np.append(last.template.row_lower, np.zeros(len(used))),
        row_upper=np.append(last.template.row_upper, np.zeros(len(used))),
        matrix=np.append(last.template.matrix, hessian.data / hessian.diagonal()[hessian.row]),
    )
    flat = replace(
        last,
        row_names=[*last.row_names, *(f"curvature[{column}]" for column in used)],
        template=template,
        matrix=Pattern(*map(np.append, last.matrix, (last.rows + rows, hessian.col))),
    )
    return replace(rays, stages=[*rays.stages[:-1], flat])


def _linear(problem: CompiledProblem, change: Callable[[str, Floats], Floats]) -> CompiledProblem:
    """The problem without its Hessian, and with `change` applied to each field."""

    def node_data(stage: int, nodes: Ints) -> Mapping[str, Floats]:
        data = problem.node_data(stage, nodes)
        return {name: change(name, values) for name, values in data.items() if name != "hessian"}

    stages = []
    for stage in problem.stages:
        template = Values(*map(change, Values._fields, stage.template))._replace(
            hessian=np.zeros(0)
        )
        varying = {name: at for name, at in stage.varying.items() if name != "hessian"}
        stages.append(replace(stage, template=template, hessian=NO_ENTRIES, varying=varying))
    plain = replace(problem, stages=stages, node_data=node_data)
    # A risk measure's columns are now like any others, and policies are judged by these costs.
    units = problem.units and replace(problem.units, columns=problem.column_units, cap=np.inf)
    return replace(plain, origin=None, risk=None, nested_risk=None, units=units)
