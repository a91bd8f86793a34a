"""Rounding the limits of rows that can take only whole values, which is Chvátal's simplest cut.

It often gives a scenario's LP the optimum of its MILP, whose cuts are then exact.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.problem.model import CompiledProblem
from distsp.tolerances import ROUNDING_SLACK
from distsp.transforms.row_reductions import LIMITS


def with_whole_limits(problem: CompiledProblem) -> CompiledProblem:
    if not problem.has_integers:
        return problem
    steps = [_steps(problem, t) for t in range(len(problem.stages))]
    if not any(own.any() for own in steps):
        return problem

    def node_data(t: int, nodes: Ints) -> Mapping[str, Floats]:
        data, varying = problem.node_data(t, nodes), problem.stages[t].varying
        random = varying.keys() & LIMITS
        return {**data, **{it: _rounded(it, data[it], steps[t][varying[it]]) for it in random}}

    stages = []
    for stage, own in zip(problem.stages, steps, strict=True):
        limits = {name: _rounded(name, getattr(stage.template, name), own) for name in LIMITS}
        stages.append(replace(stage, template=stage.template._replace(**limits)))
    return replace(problem, stages=stages, node_data=node_data)


def _steps(problem: CompiledProblem, t: int) -> Ints:
    """The number of which each row's activity is a multiple, or zero. Rows with two limits get
    none, since those could cross."""
    stage, values = problem.stages[t], problem.stages[t].template.matrix
    is_integer = np.concatenate([own.integer for own in problem.stages[: t + 1]])
    is_whole = is_integer[stage.matrix.columns] & (values % 1 == 0) & (np.abs(values) < 2**30)
    is_whole[stage.varying.get("matrix", [])] = False
    steps = np.zeros(stage.rows, np.int64)
    np.gcd.at(steps, stage.matrix.rows[is_whole], values[is_whole].astype(np.int64))
    has_limit = [np.isfinite(getattr(stage.template, name)) for name in LIMITS]
    steps[np.logical_and(*has_limit)] = steps[stage.matrix.rows[~is_whole]] = 0
    steps[[curved.row for curved in stage.quadratic_rows]] = 0
    return steps


def _rounded(name: str, limits: Floats, steps: Ints) -> Floats:
    sign, divisors = 1 if name == "row_lower" else -1, np.maximum(steps, 1)
    eased = sign * limits - ROUNDING_SLACK * (
        1 + 1e-3 * np.abs(np.nan_to_num(limits, posinf=0, neginf=0))
    )
    return np.where(
        steps > 0, sign * np.fmax(np.ceil(eased / divisors) * divisors, sign * limits), limits
    )
