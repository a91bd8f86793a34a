"""Penalties too large for a solver to see beside the other costs.

A column that costs nothing at its bound of zero, and can only cost more, may be charged less
without cutting anything off. The capped problem is a relaxation, so its bounds hold. As with any
exact penalty, it has the same solutions once the cap exceeds the prices of the rows concerned.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.problem.derivation import PenaltyCap
from distsp.problem.model import CompiledProblem
from distsp.problem.scans import Ranks, extremes
from distsp.problem.stage import StageTemplate
from distsp.transforms.widening import with_new_rows

PENALTY = 2.0**10  # times the ordinary cost
NOISE = 1e-6  # about what a row may be missed by, in the methods' units


def with_capped_penalties(problem: CompiledProblem, cap: float) -> CompiledProblem:
    is_within = (
        np.abs(s.template.cost).max() <= cap and "cost" not in s.varying for s in problem.stages
    )
    if cap == np.inf or all(is_within):
        return problem
    limits = [_cost_limits(stage, cap) for stage in problem.stages]

    def node_data(t: int, nodes: Ints) -> Mapping[str, Floats]:
        data = dict(problem.node_data(t, nodes))
        if "cost" in data:
            data["cost"] = np.clip(data["cost"], *limits[t][:, problem.stages[t].varying["cost"]])
        return data

    stages = [
        replace(stage, template=stage.template._replace(cost=np.clip(stage.template.cost, *own)))
        for stage, own in zip(problem.stages, limits, strict=True)
    ]
    return replace(problem, stages=stages, node_data=node_data, origin=PenaltyCap(problem))


def without_capped_columns(problem: CompiledProblem, ranks: Ranks) -> CompiledProblem:
    """The restriction of a capped problem in which no node pays a capped penalty."""
    if not (problem.uncapped and problem.units):
        return problem
    neutral, cap, stages = problem.risk_neutral, problem.units.cap, []
    for t, (stage, own) in enumerate(zip(problem.stages, neutral.stages, strict=True)):
        is_capped = np.abs(own.template.cost) == cap
        if "cost" in own.varying:
            costs = extremes(neutral, t, "cost", ranks)
            is_capped[own.varying["cost"]] = (np.abs(costs) == cap).any(axis=0)
        columns = problem.column_starts[t] + np.flatnonzero(is_capped)
        names, zeros = [f"unpaid[{column}]" for column in columns], np.zeros(len(columns))
        entries = np.arange(len(columns)), columns, zeros + 1
        stages.append(with_new_rows(stage, names, zeros, zeros, entries))
    is_restricted = any(
        new.rows > old.rows for new, old in zip(stages, problem.stages, strict=True)
    )
    return replace(problem, stages=stages) if is_restricted else problem


def cost_reductions(problem: CompiledProblem, t: int, nodes: Ints, x: Floats) -> Floats:
    """For decisions in the user's columns: what the cap saves each node, and what leaving out its
    capped penalties altogether would."""
    if not problem.uncapped:
        return np.zeros((2, 1))
    full = problem.uncapped.values(t, nodes).cost
    capped = problem.risk_neutral.values(t, nodes).cost
    return np.array([((full - capped) * x).sum(axis=1), (full * (full != capped) * x).sum(axis=1)])


def without_stray_penalties(problem: CompiledProblem, t: int, x: Floats) -> Floats:
    """Decisions with no solver's noise in a penalised column; `x` itself if there is none."""
    stage = problem.as_given.stages[t]
    limits = _cost_limits(stage, PENALTY * problem.ordinary_cost)
    is_penalised = np.clip(stage.template.cost, *limits) != stage.template.cost
    is_penalised[stage.varying.get("cost", [])] = True
    is_penalised = np.pad(
        is_penalised & np.isfinite(limits).any(axis=0), (0, x.shape[1] - stage.columns)
    )
    is_stray = is_penalised & (x != 0) & (np.abs(x) <= NOISE)
    return np.where(is_stray, 0.0, x) if is_stray.any() else x


def _cost_limits(stage: StageTemplate, cap: float) -> Floats:
    """The least and the most that each column is charged."""
    limits = np.repeat([[-np.inf], [np.inf]], stage.columns, axis=1)
    for side, name, limit in ((0, "upper", -cap), (1, "lower", cap)):
        is_zero = getattr(stage.template, name) == 0
        is_zero[stage.varying.get(name, [])] = False
        limits[side, is_zero] = limit
    return limits
