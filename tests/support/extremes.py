"""Small problems with extreme numbers, whose optima are known by hand."""

import numpy as np

import distsp
from distsp import StageArrays

DEMANDS = np.array([10.0, 20.0, 30.0])


def newsvendor(penalty=1e9, unit=1.0, most=100.0, probabilities=None, constants=(0, 0)):
    """Order at 1, or buy up to 5 later at 3; what is still short is penalised. The order is in a
    unit of its own. With equal chances, ordering 25 is best and costs 30."""
    order = StageArrays(cost=[unit], upper=most / unit, constant=constants[0], names=["order"])
    later = StageArrays(
        cost=[3.0, penalty],
        matrix=[[1.0, 1.0]],
        link=[[unit]],
        row_lower=DEMANDS[:, None],
        upper=[5, np.inf],
        probabilities=probabilities,
        constant=constants[1],
        names=["buy", "short"],
    )
    return distsp.from_arrays([order, later])


def long_newsvendor(penalty, stages=30):
    """Each stage can make 8 at 1 a unit, and needs 4, 6 or 9. Too many nodes for a full check."""
    needs = [[[4.0], [6.0], [9.0]] if t else [[4.0]] for t in range(stages)]
    return distsp.from_arrays(
        [
            StageArrays(
                cost=[1e-6, penalty], matrix=[[1e-6, 1.0]], row_lower=need, upper=[8e6, np.inf]
            )
            for need in needs
        ]
    )
