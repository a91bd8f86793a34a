"""An infinite horizon with a closed form. It is also a model for the command line."""

import numpy as np

import distsp

WEATHER, DEMANDS, DISCOUNT = np.array([[0.8, 0.2], [0.4, 0.6]]), np.array([2.0, 6.0]), 0.8


def problem(scale=1.0):
    """Order at 1 for the next day, and sell at 3 what its weather allows."""
    first = distsp.StageArrays(cost=[1, 0], upper=[9 * scale, 0])
    upper = scale * np.column_stack([[9, 9], DEMANDS])
    day = distsp.StageArrays(
        cost=[1, -3],
        matrix=[[0, 1]],
        link=[[-1, 0]],
        row_upper=0,
        upper=upper,
        transitions=WEATHER[0],
    )
    return distsp.from_arrays([first, day], cycle=distsp.Cycle(2, DISCOUNT, WEATHER))


def optimum():
    """Nothing is stored, so each order is a newsvendor's, and the rest is a linear system."""
    orders = DEMANDS[:, None]
    sales = np.minimum(orders, DEMANDS) @ WEATHER.T
    first, later = (orders - 3 * sales)[:, 0].min(), (orders - 3 * DISCOUNT * sales).min(axis=0)
    return first + WEATHER[0] @ np.linalg.solve(np.eye(2) - DISCOUNT * WEATHER, later)
