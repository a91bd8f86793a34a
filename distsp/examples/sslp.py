"""Server location with clients who may not turn up.

The model is that of Ntaimo and Sen, The million-variable "march" for stochastic combinatorial
optimization. The data are drawn anew, so these are not the SIPLIB instances.
"""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.examples.building import indexed, linear_stage, uniform_rows
from distsp.problem.model import CompiledProblem
from distsp.problem.tree import Lattice

OVERFLOW_COST, PRESENCE = 1000.0, 0.5
CAPACITY_SHARE = 1.5  # of all servers together, against the demand of all clients


def sslp(
    servers: int = 5, clients: int = 25, scenarios: int = 50, seed: int = 0
) -> CompiledProblem:
    random = np.random.default_rng([seed, 1])
    site_cost, demand = random.integers(40, 81, servers), random.integers(0, 26, (clients, servers))
    capacity = np.ceil(CAPACITY_SHARE * demand.max(axis=1).sum() / servers)
    sites, serves = np.arange(servers), servers + np.arange(demand.size).reshape(demand.shape)
    client_rows = servers + np.arange(clients)
    locate = linear_stage(
        "locate",
        columns=[(indexed("open", servers), site_cost, 1, True)],
        rows=[(["servers"], -np.inf, servers)],
        entries=[(0, sites, 1)],
    )
    assign = linear_stage(
        "assign",
        columns=[
            (indexed("serve", clients, servers), -demand.ravel(), 1, True),
            (indexed("overflow", servers), OVERFLOW_COST, np.inf, False),
        ],
        rows=[(indexed("capacity", servers), -np.inf, 0), (indexed("client", clients), 1, 1)],
        entries=[
            (sites, serves, demand),
            (sites, sites, -capacity),
            (sites, servers + demand.size + sites, -1),
            (client_rows[:, None], serves, 1),
        ],
        row_lower=client_rows,
        row_upper=client_rows,
    )

    def node_data(stage: int, nodes: Ints) -> dict[str, Floats]:
        present = (uniform_rows(seed, nodes, clients) < PRESENCE).astype(float)
        return {"row_lower": present, "row_upper": present}

    tree = Lattice.uniform([scenarios])
    return CompiledProblem("sslp", [locate, assign], tree, node_data, stagewise_independent=True)
