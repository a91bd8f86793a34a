"""A model whose scenarios have many random numbers and small programs, in Pyomo and in SMPS.

Plants are built, each with a random yield of every product, and what is then lacking is bought.
"""

from pathlib import Path
from typing import Any

import numpy as np

import distsp
from distsp.arrays import Floats

PLANTS, PRODUCTS, WHOLE_PLANTS = 20, 20, 3  # the last of which only come whole, if asked
COST, PRICE, DEMAND = 10.0, 4.0, 5.0


def yields(scenario: int) -> Floats:
    return np.random.default_rng(scenario).random((PRODUCTS, PLANTS)).round(6)


def problem(share: int, ranks: int, is_integer: int) -> distsp.Problem:
    import pyomo.environ as pyo

    def build(scenario: int) -> distsp.Scenario:
        model: Any = pyo.ConcreteModel()
        model.x = pyo.Var(range(PLANTS), bounds=(0, 2))
        model.y = pyo.Var(range(PRODUCTS), bounds=(0, DEMAND))
        for j in range(WHOLE_PLANTS * is_integer):
            model.x[j].domain = pyo.Integers
        model.demand = pyo.ConstraintList()
        for i, row in enumerate(yields(scenario % share).tolist()):
            made = pyo.quicksum(value * model.x[j] for j, value in enumerate(row))
            model.demand.add(made + model.y[i] >= DEMAND)
        spent = COST * pyo.quicksum(model.x.values()) + PRICE * pyo.quicksum(model.y.values())
        model.cost = pyo.Objective(expr=spent)
        return distsp.Scenario(model, [[model.x]])

    return distsp.from_scenarios(build, share * ranks)


def write_smps(folder: Path, share: int, ranks: int, is_integer: bool) -> Path:
    """Returns the core file."""
    plants, products, core = range(PLANTS), range(PRODUCTS), folder / f"plants-{share}.cor"
    lines = [
        "NAME plants",
        "ROWS",
        " N cost",
        " L most",
        *(f" G d{i}" for i in products),
        "COLUMNS",
    ]
    for j in plants:
        lines += [f" x{j} cost {COST} most 1", *(f" x{j} d{i} 1" for i in products)]
    lines += [f" y{i} cost {PRICE} d{i} 1" for i in products]
    lines += [
        "RHS",
        f" RHS most {2 * PLANTS}",
        *(f" RHS d{i} {DEMAND}" for i in products),
        "BOUNDS",
    ]
    lines += [f" {'UI' if j < WHOLE_PLANTS * is_integer else 'UP'} B x{j} 2" for j in plants]
    core.write_text("\n".join([*lines, *(f" UP B y{i} {DEMAND}" for i in products), "ENDATA\n"]))
    core.with_suffix(".tim").write_text("TIME plants\nPERIODS\n x0 most one\n y0 d0 two\nENDATA\n")
    blocks = [
        "".join(f" x{j} d{i} {value}\n" for (i, j), value in np.ndenumerate(yields(scenario)))
        for scenario in range(share)
    ]
    with core.with_suffix(".sto").open("w") as file:
        file.write("STOCH plants\nSCENARIOS DISCRETE\n")
        for scenario in range(count := share * ranks):
            file.write(f" SC s{scenario} ROOT {1 / count} two\n{blocks[scenario % share]}")
        file.write("ENDATA\n")
    return core
