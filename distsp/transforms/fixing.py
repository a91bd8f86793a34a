"""A problem with some of its decisions taken."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import StageTemplate

SIDES = "lower", "upper"


def with_first_stage(
    problem: CompiledProblem, x: Floats, keeps_rows: bool = False
) -> CompiledProblem:
    """The root's first columns are fixed at x. By default its rows count as checked."""
    first = problem.stages[0]
    changes = {side: np.append(x, getattr(first.template, side)[len(x) :]) for side in SIDES}
    if not keeps_rows:
        changes |= {
            "row_lower": np.full(first.rows, -np.inf),
            "row_upper": np.full(first.rows, np.inf),
        }
    stages = [replace(first, template=first.template._replace(**changes)), *problem.stages[1:]]
    return replace(problem, stages=stages, scenario_bounds=None)


def with_integers_fixed(problem: CompiledProblem, tables: Sequence[Any]) -> CompiledProblem:
    """A continuous problem. Each stage's table has the values of its integer columns, by node."""

    def continuous(stage: StageTemplate) -> StageTemplate:
        at, varying = np.flatnonzero(stage.integer), dict(stage.varying)
        varying |= {side: np.union1d(varying.get(side, at), at) for side in SIDES if len(at)}
        return replace(stage, integer=stage.integer & False, varying=varying)

    def node_data(t: int, nodes: Ints) -> Mapping[str, Floats]:
        values, integer = problem.values(t, nodes)._asdict(), problem.stages[t].integer
        for side in SIDES if integer.any() else ():
            values[side] = np.array(np.broadcast_to(values[side], (len(nodes), len(integer))))
            values[side][:, integer] = tables[t][nodes]
        return {name: values[name][:, at] for name, at in stages[t].varying.items()}

    stages = list(map(continuous, problem.stages))
    return replace(
        problem, stages=stages, node_data=node_data, stagewise_independent=False, graph=None
    )
