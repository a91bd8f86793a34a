"""Following an index with few of its assets, where each trade has a fixed fee.

It follows Stoyan and Kwon, A two-stage stochastic mixed-integer programming approach to the index
tracking problem, on a tree of four stages. The cost is the fees and the distance from the index.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

import distsp

FEE, SPREAD, LEAST, MOST, BUDGET = 0.15, 0.002, 3.0, 35.0, 100.0


def problem(assets: int = 20, held: int = 6, branching: str = "8,5,4", seed: int = 0) -> Any:
    random, one, ones = np.random.default_rng(seed), sp.eye_array(assets), np.ones((1, assets))
    loadings = np.c_[random.uniform(0.6, 1.4, assets), random.normal(0, 0.6, (assets, 3))]
    index = BUDGET * random.dirichlet(np.full(assets, 3.0))[None]  # each asset's part, by node
    # Columns: holdings, purchases, sales, is held, is traded, and then cash, excess and shortfall.
    # Rows: holdings, cash, tracking, the two limits of a holding, trades, and the assets held.
    single = np.eye(3)[:, None]
    matrix = sp.block_array(
        [
            [one, -one, one, None, None, None],
            [None, (1 + SPREAD) * ones, (SPREAD - 1) * ones, None, None, single[0]],
            [ones, None, None, None, None, single[0] - single[1] + single[2]],
            [one, None, None, -MOST * one, None, None],
            [-one, None, None, LEAST * one, None, None],
            [None, one, one, None, -MOST * one, None],
            [None, None, None, ones, None, None],
        ]
    )
    kinds = np.arange(matrix.shape[1]) // assets
    carried = np.arange(assets + 1), np.append(np.arange(assets), 5 * assets)
    stages: list[distsp.StageArrays] = []
    for width in [0, *map(int, branching.split(","))]:
        shape: dict[str, Any] = {}
        if width:
            parents = np.arange(len(index)).repeat(width)
            shocks = random.normal(0, 0.07, (len(parents), 4)) @ loadings.T
            returns = np.exp(0.01 + shocks + random.normal(0, 0.08, shocks.shape))
            index = index[parents] * returns
            links = [sp.csr_array((-np.append(it, 1), carried), matrix.shape) for it in returns]
            shape = {"parents": parents, "link": links}
        equations = np.c_[np.zeros(index.shape), np.full(len(index), 0 if width else BUDGET)]
        equations = np.c_[equations, index.sum(axis=1)]
        limits = np.tile(np.append(np.zeros(3 * assets), held), (len(index), 1))
        lower, upper = np.c_[equations, np.full(limits.shape, -np.inf)], np.c_[equations, limits]
        stages.append(
            distsp.StageArrays(
                cost=np.append(FEE * (kinds[:-3] == 4), [0, 1, 1]),
                matrix=matrix,
                row_lower=lower if width else lower[0],
                row_upper=upper if width else upper[0],
                upper=np.where(np.isin(kinds, [3, 4]), 1.0, np.inf),
                integer=np.isin(kinds, [3, 4]),
                **shape,
            )
        )
    return distsp.from_arrays(stages)
