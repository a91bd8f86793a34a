"""The farmer of Birge and Louveaux, Introduction to Stochastic Programming, as a cost."""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import Pattern, StageTemplate, Values
from distsp.problem.tree import Lattice

CROPS = ("wheat", "corn", "beets")
PLANTING_COST, MEAN_YIELD, FEED = (150.0, 230.0, 260.0), (2.5, 3.0, 20.0), (200.0, 240.0, 0.0)
LAND, BEET_QUOTA = 500.0, 6000.0
TRADES = (  # name, crop, tons gained a unit, cost, upper bound
    ("buy[wheat]", 0, 1.0, 238.0, np.inf),
    ("buy[corn]", 1, 1.0, 210.0, np.inf),
    ("sell[wheat]", 0, -1.0, -170.0, np.inf),
    ("sell[corn]", 1, -1.0, -150.0, np.inf),
    ("sell[beets]", 2, -1.0, -36.0, BEET_QUOTA),
    ("sell_over_quota[beets]", 2, -1.0, -10.0, np.inf),
)


def farmer(scenarios: int = 3) -> CompiledProblem:
    """Yields are evenly spaced from 20% below the mean to 20% above; three give the book's case."""

    def node_data(stage: int, nodes: Ints) -> dict[str, Floats]:
        weather = 1 + 0.2 * (2 * nodes - (scenarios - 1)) / max(scenarios - 1, 1)
        return {"matrix": np.outer(weather, MEAN_YIELD)}

    stages, tree = [_planting(), _harvest()], Lattice.uniform([scenarios])
    return CompiledProblem("farmer", stages, tree, node_data, stagewise_independent=True)


def _planting() -> StageTemplate:
    return StageTemplate(
        name="planting",
        column_names=[f"acres[{crop}]" for crop in CROPS],
        row_names=["land"],
        integer=np.zeros(3, bool),
        template=Values(
            cost=np.array(PLANTING_COST),
            lower=np.zeros(3),
            upper=np.full(3, np.inf),
            row_lower=np.array([-np.inf]),
            row_upper=np.array([LAND]),
            matrix=np.ones(3),
            hessian=np.zeros(0),
            constant=np.zeros(1),
        ),
        matrix=Pattern(np.zeros(3, np.int64), np.arange(3)),
    )


def _harvest() -> StageTemplate:
    names, crops, gains, costs, uppers = zip(*TRADES, strict=True)
    return StageTemplate(
        name="harvest",
        column_names=names,
        row_names=[f"balance[{crop}]" for crop in CROPS],
        integer=np.zeros(len(TRADES), bool),
        template=Values(
            cost=np.array(costs),
            lower=np.zeros(len(TRADES)),
            upper=np.array(uppers),
            row_lower=np.array(FEED),
            row_upper=np.full(3, np.inf),
            matrix=np.array(MEAN_YIELD + gains),
            hessian=np.zeros(0),
            constant=np.zeros(1),
        ),
        matrix=Pattern(np.array((0, 1, 2, *crops)), np.arange(3 + len(TRADES))),
        varying={"matrix": np.arange(3)},
    )
