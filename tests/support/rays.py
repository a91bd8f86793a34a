"""Unbounded problems whose trees are too large to search."""

import numpy as np

import distsp
from distsp import StageArrays


def depot(prices, is_markov=False, months=30):
    """Any amount can be bought, stored and sold at the month's price. Random dues are paid too."""
    stages = []
    for t in range(months):
        own = np.atleast_1d(prices(t))
        count = 1 if not t else max(len(own), 2)
        fields = {
            "cost": np.column_stack([np.zeros(count), np.resize(own, count), np.ones(count)]),
            "lower": [[0, -np.inf, 1 + k] for k in range(count)],
            "link": [[-1, 0, 0]] if t else None,
        }
        if t and is_markov:
            fields["transitions"] = ((np.eye(count) + 1) / (count + 1))[: count if t > 1 else 1]
        stages.append(StageArrays(matrix=[[1, -1, 0]], row_lower=0, row_upper=0, **fields))
    return distsp.from_arrays(stages)


def kiosk(salvage, scenarios=120_000):
    """Papers cost 1. Some are sold at 3, and the rest go back at one of the salvage prices."""
    demands = np.random.default_rng(1).uniform(5, 15, scenarios)
    prices = np.resize(salvage, (scenarios, np.shape(salvage)[1]))
    width = 1 + prices.shape[1]
    day = StageArrays(
        cost=-np.column_stack([np.full(scenarios, 3), prices]),
        upper=np.column_stack([demands, np.full(prices.shape, np.inf)]),
        matrix=np.ones((1, width)),
        link=[[-1]],
        row_upper=0,
    )
    return distsp.from_arrays([StageArrays(cost=[1]), day])


CASES = {
    "tiny rise": lambda: depot(lambda t: 10 + 1e-8 * t),
    "rise": lambda: depot(lambda t: 10 + 0.1 * t),
    "markov rise": lambda: depot(lambda t: 10 + 0.1 * t, is_markov=True),
    # On average each month is cheaper than the last, so only a ray that heeds the prices gains.
    "swings": lambda: depot(lambda t: 30 - t + np.array([0, -3, 3])),
    "tiny salvage": lambda: kiosk([[1 + 1e-9]]),
    "choice of salvage": lambda: kiosk([[1 + 1e-9, 0], [0, 1 + 1e-9]]),
    "bounded": lambda: kiosk([[1 - 1e-9]], 300),
}


def problem(case="rise"):
    return CASES[case]()
