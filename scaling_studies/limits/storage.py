"""A store that meets a demand over many stages, a few of which are random."""

import math

import distsp


def problem(stages: int = 1000, branchings: int = 3, integer: bool = False) -> distsp.Problem:
    random = {stages * k // (branchings + 1) for k in range(1, branchings + 1)}
    hours = []
    for t in range(stages):
        demand = [[3.0], [10.0]] if t in random else [[5.0 + t % 5]]
        hours.append(
            distsp.StageArrays(  # make, store, buy
                cost=[2 + math.sin(t * math.pi / 12), 0.1, 5],
                matrix=[[1.0, -1, 1]],
                link=[[0.0, 0.97, 0]] if t else None,
                row_lower=demand,
                row_upper=demand,
                upper=[8, 20, 1e3],
                integer=[integer, False, False],
            )
        )
    return distsp.from_arrays(hours, name="storage")
