"""Three stages of one column and one row: the least that a node can be."""

import numpy as np

import distsp


def problem(outcomes: int = 1000) -> distsp.Problem:
    needs = np.linspace(1, 9, outcomes)[:, None]
    later = distsp.StageArrays(cost=[2.0], matrix=[[1.0]], link=[[1.0]], row_lower=needs)
    return distsp.from_arrays([distsp.StageArrays(cost=[1.0], upper=20), later, later])
