"""Which stands of a forest to cut and which roads to build, as timber prices and demand unfold.

It follows Alonso-Ayuso, Escudero, Guignard, Quinteros and Weintraub, Forestry management under
uncertainty, with a tree of roads. A stand is cut once on a path, and not together with its
neighbour. It has four stages, and is a maximum.
"""

from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

import distsp

DISCOUNT, GROWTH, FELLING, SHORTFALL = 0.9, 1.08, 18.0, 25.0


def problem(
    side: int = 6, roads: int = 12, stages: int = 4, branches: int = 4, seed: int = 0
) -> Any:
    random, stands, periods = np.random.default_rng(seed), side * side, range(stages)
    volume = random.uniform(600, 2400, stands)
    before = [int(random.integers(max(r - 3, 0), r)) if r else 0 for r in range(roads)]
    access = np.arange(stands) * roads // stands
    paving = random.uniform(15e3, 50e3, roads)
    pairs = [(s, s + 1) for s in range(stands) if (s + 1) % side]
    pairs += [(s, s + side) for s in range(stands - side)]
    nodes = (it for depth in range(1, stages) for it in product(range(branches), repeat=depth))
    markets = {(): np.array([45.0, 0.8 * volume.sum() / stages])}  # the price, and the demand
    for node in nodes:
        markets[node] = markets[node[:-1]] * random.lognormal(0, [0.25, 0.15])  # type: ignore[index]

    def build(path: Any) -> distsp.Scenario:
        m = pyo.ConcreteModel()
        m.cut = pyo.Var(periods, range(stands), within=pyo.Binary)
        m.pave = pyo.Var(periods, range(roads), within=pyo.Binary)
        m.sold, m.short = (pyo.Var(periods, bounds=(0, None)) for _ in range(2))
        m.rows, profit = pyo.ConstraintList(), 0
        for t in periods:
            price, demand = markets[path[:t]].tolist()
            is_open = [sum(m.pave[u, r] for u in range(t + 1)) for r in range(roads)]
            for r in range(1, roads):
                m.rows.add(is_open[r] <= is_open[before[r]])
            m.rows.add(is_open[0] <= 1)
            for s in range(stands):
                m.rows.add(sum(m.cut[u, s] for u in range(t + 1)) <= is_open[access[s]])
            for a, b in pairs:
                m.rows.add(m.cut[t, a] + m.cut[t, b] <= 1)
            felled = sum(GROWTH**t * volume[s] * m.cut[t, s] for s in range(stands))
            m.rows.add(m.sold[t] <= felled)
            m.rows.add(m.sold[t] <= demand)
            m.rows.add(m.sold[t] + m.short[t] >= 0.5 * demand)
            costs = FELLING * felled + sum(paving[r] * m.pave[t, r] for r in range(roads))
            profit += DISCOUNT**t * (price * m.sold[t] - SHORTFALL * m.short[t] - costs)
        m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
        own = [[m.cut[t, :], m.pave[t, :], m.sold[t], m.short[t]] for t in periods[:-1]]
        return distsp.Scenario(m, stages=own, nodes=[path[:t] for t in range(1, stages - 1)])

    return distsp.from_scenarios(build, list(product(range(branches), repeat=stages - 1)))
