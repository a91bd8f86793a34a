"""How many nurses work each weekly pattern, with shifts added or cancelled once demand is known.

It follows Kim and Mehrotra, A two-stage stochastic integer programming approach to integrated
staffing and scheduling with application to nurse management. Both stages have general integers.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

import distsp

DAYS, BLOCKS = 7, 6  # of four hours in a day
SHIFTS = (0, 2), (2, 2), (4, 2), (0, 3), (3, 3), (1, 3)  # each one's first block, and its length
WAGE, AGENCY, REFUND, SHORTAGE, IDLE = 4.0, 6.5, 1.0, 16.0, 0.5  # for a block


def problem(patterns: int = 150, scenarios: int = 80, seed: int = 0) -> Any:
    random, periods = np.random.default_rng(seed), DAYS * BLOCKS
    covers = np.zeros((periods, DAYS * len(SHIFTS)))
    for day, kind in np.ndindex(DAYS, len(SHIFTS)):
        start, length = SHIFTS[kind]
        covers[(day * BLOCKS + start + np.arange(length)) % periods, day * len(SHIFTS) + kind] = 1
    works = np.zeros((covers.shape[1], patterns))
    for pattern, kind in enumerate(random.integers(len(SHIFTS), size=patterns)):
        days = random.choice(DAYS, 10 // SHIFTS[kind][1], replace=False)
        works[days * len(SHIFTS) + kind, pattern] = 1
    lengths, shifts = covers.sum(axis=0), covers.shape[1]
    mean = np.outer([1, 1.1, 1.1, 1.05, 1, 0.8, 0.75], [9, 12, 11, 9, 6, 5]).ravel()
    census = random.lognormal(0, 0.15, (scenarios, DAYS)).repeat(BLOCKS, axis=1)
    demand = mean * census * random.lognormal(0, 0.12, (scenarios, periods))
    roster = distsp.StageArrays(
        cost=WAGE * (lengths @ works) * random.uniform(0.97, 1.08, patterns),
        upper=6.0,
        integer=True,
    )
    # Columns: added and cancelled shifts, shortage and idleness. Rows: cover, and cancellations.
    one = sp.eye_array(periods)
    changes = distsp.StageArrays(
        cost=np.r_[AGENCY * lengths, -REFUND * lengths, np.repeat([SHORTAGE, IDLE], periods)],
        matrix=sp.block_array(
            [[sp.csr_array(covers), -covers, one, -one], [None, sp.eye_array(shifts), None, None]]
        ),
        link=np.vstack([covers @ works, -works]),
        row_lower=np.c_[demand, np.full((scenarios, shifts), -np.inf)],
        row_upper=np.c_[demand, np.zeros((scenarios, shifts))],
        upper=np.repeat([2.0, np.inf], [2 * shifts, 2 * periods]),
        integer=np.arange(2 * shifts + 2 * periods) < 2 * shifts,
    )
    return distsp.from_arrays([roster, changes])
