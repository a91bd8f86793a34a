"""Design problems with no complete recourse: whole units of capacity must carry random flows."""

import numpy as np
import scipy.sparse as sp

import distsp
from tests.support.modelled import stage


def network(seed, nodes=7, arcs=20, scenarios=3, goods=1, units=(0, 1), is_untidy=False):
    """A ring both ways, and random arcs. An untidy one loses some flow on its arcs, has limits in
    place of equations, and gives its rows other sizes and signs."""
    random, ring = np.random.default_rng(seed), np.arange(nodes)
    tails = np.concatenate([ring, ring, random.integers(nodes, size=arcs - 2 * nodes)])
    steps = np.concatenate([ring * 0 + 1, ring * 0 - 1, random.integers(1, nodes, arcs)])[:arcs]
    incidence = np.zeros((nodes, arcs))
    incidence[tails, np.arange(arcs)] = -1
    incidence[(tails + steps) % nodes, np.arange(arcs)] = 1 - is_untidy * random.random(arcs) / 20
    matrix = sp.vstack([sp.block_diag([incidence] * goods), sp.hstack([sp.eye(arcs)] * goods)])
    is_terminal = random.random((goods, nodes)) < 0.5
    demand = random.integers(-8, 9, (scenarios, goods, nodes)) * is_terminal
    demand[:, :, 0] -= demand.sum(axis=2)
    demand = demand.reshape(scenarios, -1).astype(float)
    capacity = random.integers(20, 40, (scenarios, arcs)) * goods**0.5 / units[1]
    links = [sp.vstack([sp.csr_array((goods * nodes, arcs)), -sp.diags(it)]) for it in capacity]
    lower = np.hstack([demand - 2 * is_untidy * (demand < 0), np.full(capacity.shape, -np.inf)])
    upper = np.hstack([np.where(is_untidy & (demand < 0), np.inf, demand), 0 * capacity])
    sizes = random.choice([-3, 0.1, 1, 7], lower.shape[1]) if is_untidy else np.ones(lower.shape[1])
    lower, upper = np.sort([lower * sizes, upper * sizes], axis=0)
    matrix, *links = (sp.diags(sizes) @ part for part in (matrix, *links))
    least = np.where(random.random(arcs) < 0.2, units[0], 0)
    costs = random.integers(80, 120, arcs) / units[1], random.uniform(0.2, 1, arcs * goods)
    first = stage(costs[0], lower=least, upper=units[1], integer=True)
    return distsp.from_arrays([first, stage(costs[1], matrix, links, lower, upper)])._problem


def expansion(seed, kinds=3, periods=3, products=3, scenarios=3):
    """Machines are bought within a budget for each period, and serve from then on."""
    random, each = np.random.default_rng(seed), sp.eye(periods)
    prices, sizes = random.integers(20, 90, kinds), random.uniform(20, 60, kinds)
    hours = random.uniform(0.5, 2, (kinds, products)) * (random.random((kinds, products)) < 0.5)
    growth = np.repeat(np.arange(1, periods + 1), products) / products
    demand = growth * random.uniform(20, 60, (scenarios, periods * products))
    costs = np.outer(np.linspace(1, 0.6, periods), prices).ravel()
    budgets = sp.kron(each, prices[None]), None, -np.inf, 0.8 * prices.sum()
    first = stage(costs, *budgets, upper=9, integer=True)
    bought = -sp.kron(np.tri(periods), sp.diags(sizes))
    gains = np.tile(random.uniform(2, 4, products), periods) * prices.sum() / 60
    second = stage(-gains, sp.kron(each, hours), bought, -np.inf, 0, 0, demand)
    return distsp.from_arrays([first, second])._problem
