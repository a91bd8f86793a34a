"""Assets against a pension fund's liabilities, in the shape of Pennanen and Kallio's test problem.

Their data are not public, so the model and its numbers are our own. A node holds cash and four
risky assets, trades those at a quadratic cost, and pays an exponential penalty for a low surplus.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.examples.building import indexed, linear_stage, normal_rows
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import Pattern, Separable, StageTemplate
from distsp.problem.tree import Lattice

FIRST_HOLDINGS = np.array([10.0, 30.0, 25.0, 20.0, 15.0])  # cash first
GROWTH = np.array([0.02, 0.035, 0.05, 0.07, 0.08])
VOLATILITY = np.array([0.005, 0.04, 0.08, 0.15, 0.2])
MARKET_SHARE = 0.5  # of each asset's volatility
FIRST_LIABILITY, LIABILITY_GROWTH, LIABILITY_VOLATILITY, NET_PREMIUM = 90.0, 0.04, 0.02, 1.0
TRADING_COST, PENALTY, FINAL_PENALTY, AVERSION = 0.02, 5.0, 20.0, 0.08
ASSETS = len(FIRST_HOLDINGS)


def alm(branching: Sequence[int] = (2, 2, 2, 2, 2), seed: int = 0) -> CompiledProblem:
    tree, last = Lattice.uniform(branching), len(branching)

    def liability(t: int, nodes: Ints) -> Floats:
        if not t:
            return np.full(len(nodes), FIRST_LIABILITY)
        shock = LIABILITY_VOLATILITY * normal_rows(seed, t, nodes, ASSETS + 2)[:, -1]
        return liability(t - 1, tree.parents(t, nodes)) * np.exp(LIABILITY_GROWTH + shock)

    def node_data(t: int, nodes: Ints) -> dict[str, Floats]:
        draws = normal_rows(seed, t, nodes, ASSETS + 2)
        shocks = MARKET_SHARE * draws[:, -2:-1] + np.sqrt(1 - MARKET_SHARE**2) * draws[:, :ASSETS]
        limits = dict.fromkeys(("row_lower", "row_upper"), liability(t, nodes)[:, None])
        return {"matrix": np.exp(GROWTH + VOLATILITY * (shocks - VOLATILITY / 2)), **limits}

    return CompiledProblem("alm", [*map(_year, range(last)), _horizon(last)], tree, node_data)


def _year(t: int) -> StageTemplate:
    """Columns are the holdings, the risky assets' trades, and the surplus."""
    assets, own = np.arange(ASSETS), 2 * ASSETS * t
    trades, surplus = own + ASSETS + assets[:-1], own + 2 * ASSETS - 1
    inflow = np.eye(ASSETS)[0] * NET_PREMIUM if t else FIRST_HOLDINGS
    stage = linear_stage(
        f"year{t + 1}",
        [
            (indexed(f"hold{t + 1}", ASSETS), 0.0, np.inf, False),
            ([*indexed(f"trade{t + 1}", ASSETS - 1), f"surplus{t + 1}"], 0.0, np.inf, False),
        ],
        [
            (indexed(f"asset{t + 1}", ASSETS), -inflow, -inflow),
            ([f"fund{t + 1}"], FIRST_LIABILITY, FIRST_LIABILITY),
        ],
        [
            *[(assets, own - 2 * ASSETS + assets, 1.0)] * bool(t),
            *((assets, own + assets, -1.0), (assets[1:], trades, 1.0), (0, trades, -1.0)),
            *((ASSETS, own + assets, 1.0), (ASSETS, surplus, -1.0)),
        ],
        **(_random_parts(ASSETS) if t else {}),
    )
    lower, hessian = np.repeat([0.0, -np.inf], ASSETS), np.full(ASSETS - 1, 2 * TRADING_COST)
    template = stage.template._replace(lower=lower, hessian=hessian)
    penalty = _penalty(2 * ASSETS - 1, PENALTY)
    return replace(stage, template=template, hessian=Pattern(trades, trades), separable=penalty)


def _horizon(t: int) -> StageTemplate:
    own = 2 * ASSETS * t
    stage = linear_stage(
        "horizon",
        [(["final_surplus"], 0.0, np.inf, False)],
        [(["final_fund"], 0.0, 0.0)],
        [(0, own - 2 * ASSETS + np.arange(ASSETS), 1.0), (0, own, -1.0)],
        **_random_parts(0),
    )
    template = stage.template._replace(lower=np.array([-np.inf]))
    return replace(stage, template=template, separable=_penalty(0, FINAL_PENALTY))


def _random_parts(row: int) -> dict[str, Ints]:
    return {"matrix": np.arange(ASSETS), "row_lower": np.array([row]), "row_upper": np.array([row])}


def _penalty(column: int, weight: float) -> Separable:
    return Separable(np.array([column]), np.array([weight]), np.array([-AVERSION]))
