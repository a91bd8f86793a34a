"""Projects whose prices differ by less than a solver's tolerance, and their optimum by counting."""

from fractions import Fraction
from itertools import product

import numpy as np

import distsp


def drawn(seed):
    """Gains, prices and a budget for each of three nodes, and the most copies of a project."""
    random = np.random.default_rng(seed)
    unit, step = [(1e9, 1 / 128), (1e12, 1.0), (1.0, 2.0**-24)][seed % 3]
    prices = unit * random.integers(1, 4, (3, 4)) + step * random.integers(0, 4, (3, 4))
    budgets = unit * random.integers(3, 7, 3) + step * random.integers(0, 3, 3)
    return prices / unit * random.uniform(9, 10, (3, 4)), prices, budgets, 1 + seed % 2


def problem(seed=0):
    """The first stage has its budget as an upper limit, and the scenarios as a lower one."""
    gains, prices, budgets, copies = drawn(seed)
    own = {"upper": copies, "integer": True}
    first = distsp.StageArrays(cost=-gains[0], matrix=prices[:1], row_upper=budgets[0], **own)
    later = distsp.StageArrays(
        cost=-gains[1:], matrix=-prices[1:, None], row_lower=-budgets[1:, None], **own
    )
    return distsp.from_arrays([first, later])


def optimum(seed):
    gains, prices, budgets, copies = drawn(seed)
    plans, best = np.array(list(product(range(copies + 1), repeat=4))), []
    for gain, price, budget in zip(gains, prices, budgets, strict=True):
        spent = plans.astype(object) @ [Fraction(it) for it in price]
        best.append((plans @ gain)[spent <= Fraction(budget)].max())
    return -np.dot([1, 0.5, 0.5], best)
