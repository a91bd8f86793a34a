"""Facilities with a budget that every scenario repeats, as a modelling tool would write it.

Presolve moves that row to the first stage. The last column then leaves the state, and fewer
first-stage decisions are left to enumerate.
"""

import numpy as np

import distsp

SITES, SCENARIOS = 5, 12


def problem(whole_sites=False, whole_supply=False):
    random = np.random.default_rng(0)
    first = distsp.StageArrays(
        cost=[*random.uniform(8, 14, SITES), 3.0], upper=1, integer=whole_sites
    )
    demands = np.round(random.uniform(4, 22, (SCENARIOS, 1)))
    zeros = np.zeros((SCENARIOS, SITES))
    second = distsp.StageArrays(
        cost=np.column_stack([random.uniform(1, 4, (SCENARIOS, SITES)), np.full(SCENARIOS, 9.0)]),
        matrix=np.vstack([np.eye(SITES, SITES + 1), -np.ones(SITES + 1), np.zeros(SITES + 1)]),
        link=np.vstack([-6.5 * np.eye(SITES, SITES + 1), np.zeros(SITES + 1), [*[1] * SITES, -1]]),
        row_upper=np.hstack([zeros, -demands, np.full((SCENARIOS, 1), 2.0)]),
        integer=whole_supply,
    )
    return distsp.from_arrays([first, second])
