"""Capacitated facility location with uncertain demand, and shipments as the recourse."""

from pathlib import Path

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.examples.building import indexed, linear_stage, uniform_rows
from distsp.formats.or_library import Warehouses, read_warehouses
from distsp.problem.model import CompiledProblem
from distsp.problem.tree import Lattice

SPREAD = 0.5  # a demand is uniform within this share of its mean


def cap(
    facilities: int = 10,
    customers: int = 25,
    scenarios: int = 50,
    seed: int = 0,
    base: Path | None = None,
) -> CompiledProblem:
    """`base`, an OR-Library file, takes the place of the drawn facilities and customers."""
    data = read_warehouses(base) if base else _drawn(facilities, customers, seed)
    customers, facilities = data.unit_costs.shape
    sites, demand_rows = np.arange(facilities), facilities + np.arange(customers)
    ships = facilities + np.arange(data.unit_costs.size).reshape(customers, facilities)
    locate = linear_stage(
        "locate",
        columns=[(indexed("open", facilities), data.fixed_costs, 1, True)],
        # Enough capacity for the highest demands makes the recourse complete.
        rows=[(["cover"], (1 + SPREAD) * data.demands.sum(), np.inf)],
        entries=[(0, sites, data.capacities)],
    )
    supply = linear_stage(
        "supply",
        columns=[(indexed("ship", customers, facilities), data.unit_costs.ravel(), np.inf, False)],
        rows=[
            (indexed("capacity", facilities), -np.inf, 0),
            (indexed("demand", customers), data.demands, np.inf),
        ],
        entries=[
            (sites, ships, 1),
            (sites, sites, -data.capacities),
            (demand_rows[:, None], ships, 1),
        ],
        row_lower=demand_rows,
    )

    def node_data(stage: int, nodes: Ints) -> dict[str, Floats]:
        factors = 1 + SPREAD * (2 * uniform_rows(seed, nodes, customers) - 1)
        return {"row_lower": data.demands * factors}

    tree = Lattice.uniform([scenarios])
    return CompiledProblem("cap", [locate, supply], tree, node_data, stagewise_independent=True)


def _drawn(facilities: int, customers: int, seed: int) -> Warehouses:
    """Places in the unit square, with capacity for three times the mean demand."""
    random = np.random.default_rng([seed, 1])
    demands, sizes = random.uniform(5, 35, customers), random.uniform(10, 160, facilities)
    capacities = sizes * 3 * demands.sum() / sizes.sum()
    fixed_costs = random.uniform(0, 90, facilities) + 100 * np.sqrt(capacities)
    offsets = random.random((customers, 1, 2)) - random.random((facilities, 2))
    return Warehouses(capacities, fixed_costs, demands, 10 * np.linalg.norm(offsets, axis=2))
