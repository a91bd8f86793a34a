from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp

import distsp
from tests.support.farmer import FEED, PLANTING, TRADE_COSTS, TRADES, YIELDS
from tests.support.references import AIRCOND

PLANT = distsp.StageArrays(cost=PLANTING, matrix=np.ones((1, 3)), row_upper=500)
HARVEST = distsp.StageArrays(
    cost=TRADE_COSTS,
    matrix=sp.csr_array(TRADES),
    link=[factor * np.diag(YIELDS) for factor in (0.8, 1, 1.2)],
    row_lower=FEED,
    upper=np.where(np.arange(6) == 4, 6000, np.inf),
)


def test_farmer_from_dense_and_sparse_arrays_in_both_senses():
    sparse = replace(HARVEST, link=[sp.coo_matrix(one) for one in HARVEST.link])
    assert distsp.solve(distsp.from_arrays([PLANT, sparse])).objective == pytest.approx(-108390)
    profits = [replace(stage, cost=-np.array(stage.cost)) for stage in (PLANT, HARVEST)]
    result = distsp.solve(distsp.from_arrays(profits, maximize=True))
    assert (result.objective, result.first_stage["x1[0]"]) == pytest.approx((108390, 170))


def test_aircond_on_a_tree_of_nodes():
    stages, demand = [], np.array([200.0])
    for t, width in enumerate((1, 3, 3, 2)):
        parents = np.repeat(np.arange(len(demand)), width)
        if t:
            steps = np.random.default_rng([0, t + 1]).normal(0, 40, len(parents))
            demand = np.clip(demand[parents] + steps, 0, 400)
        limits = demand[:, None] - 50 * (t == 0)
        stage = distsp.StageArrays(
            cost=[1, 5, -0.8 if t == 3 else 0.5, 1],
            hessian=np.diag([0, 0, 0, 0.6 * (t < 3)]),
            matrix=[[1, 1, -1, 1]],
            link=[[0, 0, 1, -1]] if t else None,
            row_lower=limits,
            row_upper=limits,
            upper=[200, 5000, 5000, 5000],
            parents=parents if t else None,
        )
        stages.append(stage)
    assert distsp.solve(distsp.from_arrays(stages)).objective == pytest.approx(AIRCOND["3,3,2"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"matrix": np.ones((3, 5))}, r"stage 2: matrix has the shape \(3, 5\)"),
        ({"link": np.ones((3, 2))}, "link has the shape"),
        ({"row_lower": [1, 2]}, "row_lower has the shape"),
        ({"cost": np.ones((4, 6))}, "cost 4, matrix 3"),
        ({"cost": [np.nan] * 6}, "cost holds a value"),
        ({"probabilities": [0.5, 0.5, 0.5]}, "sum to 1.5"),
        ({"probabilities": [1.5, 0, -0.5]}, "probability -0.5"),
        ({"parents": [0, 1, 0]}, "parents must be sorted"),
        ({"hessian": np.triu(np.ones((6, 6)))}, "not symmetric"),
        ({"names": ["x1[0]", *"abcde"]}, r"named x1\[0\]"),
    ],
)
def test_bad_arrays_are_refused(change, cause):
    with pytest.raises(distsp.InputError, match=cause):
        distsp.from_arrays([PLANT, replace(HARVEST, **change)])


def harvest_season(t, outcomes=None, state="acres"):
    """The farmer, who pays for planting only at the harvest."""
    m = pyo.ConcreteModel()
    if t == 1:
        m.acres = pyo.Var(range(3), bounds=(0, None))
        m.land = pyo.Constraint(expr=sum(m.acres.values()) <= 500)
        m.profit = pyo.Objective(expr=0, sense=pyo.maximize)
        return distsp.Stage(m)
    m.planted, m.tons = pyo.Var(range(3)), pyo.Param(range(3), mutable=True)
    m.trade = pyo.Var(range(6), bounds=lambda _, k: (0, 6000 if k == 4 else None))
    m.feed = pyo.Constraint(range(3))
    for c in range(3):
        traded = sum(int(gain) * m.trade[k] for k, gain in enumerate(TRADES[c]))
        m.feed[c] = m.tons[c] * m.planted[c] + traded >= FEED[c]
    prices = zip([*PLANTING, *TRADE_COSTS], [*m.planted.values(), *m.trade.values()], strict=True)
    m.profit = pyo.Objective(expr=-sum(c * x for c, x in prices), sense=pyo.maximize)
    outcomes = outcomes or [{"tons": np.multiply(YIELDS, factor)} for factor in (0.8, 1, 1.2)]
    return distsp.Stage(m, {state: m.planted}, outcomes)


def test_stage_models_with_an_indexed_state_that_has_a_cost():
    result = distsp.solve(distsp.from_stages(harvest_season, 2))
    assert (result.objective, result.first_stage["acres[2]"]) == pytest.approx((108390, 250))
    assert result.values("trade[4]@2") == pytest.approx([4000, 5000, 6000])


def test_drawn_outcomes_need_a_sample_and_follow_the_seed():
    def draw(random):
        return {"tons": np.multiply(YIELDS, random.uniform(0.8, 1.2))}

    problem = distsp.from_stages(lambda t: harvest_season(t, draw), 2)
    with pytest.raises(distsp.InputError, match="--sample"):
        distsp.solve(problem)
    first, again, other = (distsp.solve(problem, sample=9, seed=k).objective for k in (0, 0, 1))
    assert first == again != other


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"state": "acre"}, r"stage 2: planted\[0\] stands for acre\[0\].*did you mean"),
        ({"outcomes": [{"feed": 1}]}, "feed, which is not a Param"),
        ({"outcomes": [{}]}, r"constraint feed\[0\] cannot be evaluated"),
        ({"outcomes": [{"tons": YIELDS}, {}]}, "the same parameters"),
    ],
)
def test_bad_stages_are_refused(keywords, cause):
    with pytest.raises(distsp.InputError, match=cause):
        distsp.solve(distsp.from_stages(lambda t: harvest_season(t, **keywords), 2))
