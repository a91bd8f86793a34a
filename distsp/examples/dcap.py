"""Capacity bought over several periods, for tasks whose sizes are uncertain.

The model is that of Ahmed and Garcia, Dynamic capacity acquisition and assignment under
uncertainty. The data are drawn anew, so these are not the SIPLIB instances.
"""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.examples.building import indexed, linear_stage, uniform_rows
from distsp.problem.model import CompiledProblem
from distsp.problem.tree import Lattice


def dcap(
    resources: int = 2, tasks: int = 3, periods: int = 3, scenarios: int = 200, seed: int = 0
) -> CompiledProblem:
    random, slots, jobs = np.random.default_rng([seed, 1]), resources * periods, tasks * periods
    bought = np.arange(slots).reshape(resources, periods)
    acquire = linear_stage(
        "acquire",
        columns=[
            (indexed("capacity", resources, periods), random.uniform(5, 10, slots), np.inf, False),
            (indexed("expand", resources, periods), random.uniform(10, 50, slots), 1, True),
        ],
        rows=[(indexed("fixed_charge", resources, periods), -np.inf, 0)],
        entries=[(bought, bought, 1), (bought, slots + bought, -1)],
    )
    uses = 2 * slots + np.arange(slots * tasks).reshape(resources, tasks, periods)
    task_rows = slots + np.arange(jobs).reshape(tasks, periods)
    period, earlier = np.tril_indices(periods)
    assign = linear_stage(
        "assign",
        columns=[
            (
                indexed("assign", resources, tasks, periods),
                random.uniform(5, 10, uses.size),
                1,
                True,
            ),
            (indexed("refuse", tasks, periods), random.uniform(500, 1000, jobs), 1, True),
        ],
        rows=[
            (indexed("load", resources, periods), -np.inf, 0),
            (indexed("task", tasks, periods), 1, 1),
        ],
        entries=[
            (bought[:, None, :], uses, 1),
            (bought[:, period], bought[:, earlier], -1),
            (task_rows, uses, 1),
            (task_rows, task_rows + slots + uses.size, 1),
        ],
        matrix=np.arange(uses.size),
    )

    def node_data(stage: int, nodes: Ints) -> dict[str, Floats]:
        return {"matrix": np.tile(0.5 + uniform_rows(seed, nodes, jobs), resources)}

    tree = Lattice.uniform([scenarios])
    return CompiledProblem("dcap", [acquire, assign], tree, node_data, stagewise_independent=True)
