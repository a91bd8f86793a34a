"""The textbook farmer in Pyomo, and as separately written extensive forms."""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

import distsp

WEATHER = {"bad": 0.8, "fair": 1.0, "good": 1.2}
PLANTING, YIELDS, FEED = (150, 230, 260), (2.5, 3, 20), (200, 240, 0)
# Buy wheat and corn; sell wheat, corn, beets within the quota and beets beyond it.
TRADE_COSTS = (238, 210, -170, -150, -36, -10)
TRADES = np.array([[1, 0, -1, 0, 0, 0], [0, 1, 0, -1, 0, 0], [0, 0, 0, 0, -1, -1]])


def farmer(sense=pyo.minimize, weather=WEATHER):
    def build(factor):
        m = pyo.ConcreteModel()
        m.acres = pyo.Var(range(3), within=pyo.NonNegativeReals)
        m.trade = pyo.Var(range(6), bounds=lambda _, k: (0, 6000 if k == 4 else None))
        m.land = pyo.Constraint(expr=sum(m.acres.values()) <= 500)
        m.feed = pyo.Constraint(range(3))
        for c in range(3):
            traded = sum(int(gain) * m.trade[k] for k, gain in enumerate(TRADES[c]))
            m.feed[c] = factor * YIELDS[c] * m.acres[c] + traded >= FEED[c]
        cost = pyo.sum_product(dict(enumerate(PLANTING)), m.acres, index=range(3))
        cost += sum(price * m.trade[k] for k, price in enumerate(TRADE_COSTS))
        m.total = pyo.Objective(expr=cost if sense == pyo.minimize else -cost, sense=sense)
        return distsp.Scenario(m, [m.acres])

    return distsp.from_scenarios(build, weather)


def cvar_optimum(factors, weight, level):
    """Columns: acres, the threshold, and for each scenario its trades and its excess."""
    count = len(factors)
    cost, rows, limits = np.zeros(4 + 7 * count), [np.zeros(4 + 7 * count)], [500]
    rows[0][:3], cost[:3], cost[3] = 1, np.multiply(PLANTING, 1 - weight), weight
    for s, factor in enumerate(factors):
        trades, excess = slice(4 + 7 * s, 10 + 7 * s), 10 + 7 * s
        cost[trades] = np.multiply(TRADE_COSTS, (1 - weight) / count)
        cost[excess] = weight / (1 - level) / count
        block = np.zeros((4, len(cost)))
        block[:3, :3], block[:3, trades] = -factor * np.diag(YIELDS), -TRADES
        block[3, :3], block[3, trades], block[3, [3, excess]] = PLANTING, TRADE_COSTS, -1
        rows += list(block)
        limits += [-need for need in FEED] + [0]
    own = [(0, 6000 if k == 4 else None) for k in range(7)]
    return linprog(cost, rows, limits, bounds=[(0, None)] * 3 + [(None, None)] + own * count).fun
