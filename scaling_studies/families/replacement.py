"""When to replace the parts of a machine that wear at random, where each stop has a fixed cost.

It follows Patriksson, Strömberg and Wojciechowski, The stochastic opportunistic replacement
problem, with wear in place of lives and a limit on a stop's work. It has seven stages.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

import distsp

STOP, OVERUSE, MOST_WEAR = 60.0, 12.0, 3.0  # the second times a part's price, for a life beyond one


def problem(parts: int = 10, stages: int = 7, branches: int = 2, seed: int = 0) -> Any:
    random, one = np.random.default_rng(seed), sp.eye_array(parts)
    price, rate = random.uniform(15, 80, parts), random.uniform(0.15, 0.4, parts)
    work = random.uniform(1, 4, parts)
    # Columns: wear, overuse, replacements, and the stop. Rows: wear with and without a replacement,
    # overuse, replacements only at a stop, and its work.
    matrix = sp.block_array(
        [
            [one, None, MOST_WEAR * one, None],
            [one, None, None, None],
            [-one, one, None, None],
            [None, None, -one, np.ones((parts, 1))],
            [None, None, -work[None], np.array([[0.55 * work.sum()]])],
        ]
    )
    link = -sp.eye_array(matrix.shape[0], parts) @ sp.eye_array(parts, matrix.shape[1])
    tree, count = [], 1
    for stage in range(stages):
        shape: dict[str, Any] = {}
        if stage:
            shape = {"parents": np.arange(count).repeat(branches), "link": link}
            count *= branches
        wear = (
            rate * random.lognormal(0, 0.3, (count, 1)) * random.lognormal(0, 0.3, (count, parts))
        )
        so_far = 0.0 if stage else random.uniform(0, 0.8, parts)
        lower = np.c_[wear + so_far, wear, -np.ones(wear.shape), np.zeros((count, parts + 1))]
        tree.append(
            distsp.StageArrays(
                cost=np.r_[np.zeros(parts), OVERUSE * price, price, STOP],
                matrix=matrix,
                row_lower=lower if stage else lower[0],
                upper=np.repeat([MOST_WEAR, np.inf, 1.0], [parts, parts, parts + 1]),
                integer=np.arange(3 * parts + 1) >= 2 * parts,
                **shape,
            )
        )
    return distsp.from_arrays(tree)
