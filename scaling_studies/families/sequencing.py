"""The order of jobs on one machine, for the least expected weighted tardiness.

It is the risk-neutral model of Atakan, Bülbül and Noyan, Minimizing value-at-risk in single-machine
scheduling. The first stage is a linear order, with a row for each three jobs.
"""

from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp

import distsp


def problem(jobs: int = 25, scenarios: int = 100, seed: int = 0) -> Any:
    random = np.random.default_rng(seed)
    mean, spread = random.uniform(10, 90, jobs), random.uniform(0.1, 0.6, jobs)
    times = np.round(mean * random.lognormal(-(spread**2) / 2, spread, (scenarios, jobs)))
    due = np.round(random.uniform(0.2, 0.7, jobs) * mean.sum())
    # A pair's column is one if its first job comes before its second.
    first, second = np.triu_indices(jobs, 1)
    pairs, column = np.arange(len(first)), np.zeros((jobs, jobs), int)
    column[first, second] = pairs
    i, j, k = np.array(list(combinations(range(jobs), 3))).T
    pick = sp.eye_array(len(pairs), format="csr")
    order = distsp.StageArrays(
        cost=np.zeros(len(pairs)),
        matrix=pick[column[i, j]] + pick[column[j, k]] - pick[column[i, k]],
        row_lower=0.0,
        row_upper=1.0,
        upper=1.0,
        integer=True,
    )
    places = np.append(second, first), np.tile(pairs, 2)
    tardiness = distsp.StageArrays(
        cost=random.integers(1, 11, jobs).astype(float),
        matrix=sp.eye_array(jobs),
        link=[sp.csr_array((np.append(-it[first], it[second]), places)) for it in times],
        row_lower=times[:, ::-1].cumsum(axis=1)[:, ::-1] - due,
    )
    return distsp.from_arrays([order, tardiness])
