"""AirCond: production and stock over several months, with demand on a random walk.

The model follows Eckstein's talk on projective hedging.
"""

from collections.abc import Sequence

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.examples.building import normal_rows
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import NO_ENTRIES, Pattern, StageTemplate, Values
from distsp.problem.tree import Lattice

COLUMNS = ("regular", "overtime", "stock", "backlog")
UPPER = (200.0, 5000.0, 5000.0, 5000.0)
COST, FINAL_COST = (1.0, 5.0, 0.5, 1.0), (1.0, 5.0, -0.8, 1.0)
BACKLOG_CURVATURE = 0.6  # the cost 0.3·backlog², before the last stage
FIRST_STOCK, FIRST_DEMAND, MAX_DEMAND, DEMAND_STEP = 50.0, 200.0, 400.0, 40.0


def aircond(branching: Sequence[int] = (3, 3, 2), seed: int = 0) -> CompiledProblem:
    tree = Lattice.uniform(branching)

    def demand(stage: int, nodes: Ints) -> Floats:
        if stage == 0:
            return np.full(len(nodes), FIRST_DEMAND)
        steps = DEMAND_STEP * normal_rows(seed, stage, nodes, 1)[:, 0]
        walked = demand(stage - 1, tree.parents(stage, nodes)) + steps
        return np.clip(walked, 0.0, MAX_DEMAND)

    def node_data(stage: int, nodes: Ints) -> dict[str, Floats]:
        return dict.fromkeys(("row_lower", "row_upper"), demand(stage, nodes)[:, None])

    stages = [_stage(t, is_last=t == len(branching)) for t in range(tree.stages)]
    return CompiledProblem("aircond", stages, tree, node_data)


def _stage(t: int, is_last: bool) -> StageTemplate:
    """regular + overtime − stock + backlog + the parent's stock − its backlog = demand."""
    own = len(COLUMNS) * t
    columns, coefficients = [own, own + 1, own + 2, own + 3], [1.0, 1.0, -1.0, 1.0]
    if t:
        columns, coefficients = [own - 2, own - 1, *columns], [1.0, -1.0, *coefficients]
    limit, backlog = np.array([FIRST_DEMAND - FIRST_STOCK]), np.array([own + 3])
    return StageTemplate(
        name=f"month{t + 1}",
        column_names=[f"{name}[{t + 1}]" for name in COLUMNS],
        row_names=[f"balance[{t + 1}]"],
        integer=np.zeros(len(COLUMNS), bool),
        template=Values(
            cost=np.array(FINAL_COST if is_last else COST),
            lower=np.zeros(len(COLUMNS)),
            upper=np.array(UPPER),
            row_lower=limit,
            row_upper=limit,
            matrix=np.array(coefficients),
            hessian=np.array([] if is_last else [BACKLOG_CURVATURE]),
            constant=np.zeros(1),
        ),
        matrix=Pattern(np.zeros(len(columns), np.int64), np.array(columns)),
        hessian=NO_ENTRIES if is_last else Pattern(backlog, backlog),
        varying=dict.fromkeys(("row_lower", "row_upper") if t else (), np.zeros(1, np.int64)),
    )
