"""Set cover in which only some elements turn out to need covering, and late sets cost more.

It follows Ravi and Sinha, Hedging uncertainty: approximation algorithms for stochastic optimization
problems. Both stages are binary.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

import distsp


def problem(elements: int = 200, sets: int = 300, scenarios: int = 60, seed: int = 0) -> Any:
    random = np.random.default_rng(seed)
    covers = random.random((elements, sets)) < 0.025
    covers[np.arange(elements), random.integers(sets, size=elements)] = True
    cost = np.round((5 + 2 * covers.sum(axis=0)) * random.uniform(0.6, 1.4, sets))
    chance = random.beta(2, 3, elements) * random.uniform(0.5, 1.5, (scenarios, 1))
    is_needed = random.random((scenarios, elements)) < chance
    inflation = random.uniform(1.5, 3.5, (scenarios, 1)) * random.uniform(0.8, 1.2, sets)
    matrix = sp.csr_array(covers.astype(float))
    early = distsp.StageArrays(cost=cost, upper=1.0, integer=True)
    late = distsp.StageArrays(
        cost=np.round(cost * inflation),
        matrix=matrix,
        link=matrix,
        row_lower=is_needed.astype(float),
        upper=1.0,
        integer=True,
    )
    return distsp.from_arrays([early, late])
