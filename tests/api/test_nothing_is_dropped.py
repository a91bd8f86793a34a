"""What a stage's model says of its states and its parameters counts."""

import pyomo.environ as pyo
import pytest

import distsp
from tests.support.running import ROOT, summary_of


def month(t, room=20, domain=pyo.Reals, reads=()):
    """Up to 200 are made at 100 each, and more at 300. Stock costs 50. `room` is by outcome."""
    m = pyo.ConcreteModel()
    m.given = pyo.Param(["demand", "room"], mutable=True, initialize={"demand": 100, "room": 20})
    m.rate = pyo.Param(mutable=True, initialize=50)
    demand = m.given["demand"].value if "demand" in reads else m.given["demand"]
    m.opening = pyo.Var(within=domain, bounds=(0, m.given["room"] if "room" not in reads else 20))
    m.usual = pyo.Var(bounds=(0, 200))
    m.extra, m.stock = (pyo.Var(within=pyo.NonNegativeReals) for _ in range(2))
    m.flow = pyo.Constraint(expr=m.stock == m.opening + m.usual + m.extra - demand)
    m.cost = pyo.Objective(expr=100 * m.usual + 300 * m.extra + 50 * m.stock)
    rooms = room if isinstance(room, tuple) else (room, room)
    outcomes = [
        {"given[demand]": d, "given[room]": r} for d, r in zip((100, 300), rooms, strict=True)
    ]
    if "rate" in reads:
        outcomes = [it | {"rate": k} for k, it in enumerate(outcomes)]
    return distsp.Stage(m, {"stock": m.opening}, outcomes if t > 1 else ())


def problem(stock=0, **keywords):
    return distsp.from_stages(lambda t: month(t, **keywords), 3, initial={"stock": stock})


@pytest.mark.parametrize("method", ["ef", "sddp", "ph"])
@pytest.mark.parametrize(("room", "optimum"), [(20, 68_500), ((500, 20), 68_500), (500, 62_500)])
def test_the_bounds_of_a_stand_in_bind(method, room, optimum):
    assert distsp.solve(problem(room=room), method).objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.slow
def test_they_bind_on_three_ranks():
    summary = summary_of(__file__, ranks=3, cwd=ROOT)
    assert summary["objective"] == pytest.approx(68_500, rel=1e-4)


def test_they_bind_what_comes_round_a_cycle():
    """Stock is free in the last stage and saves 1 a unit, but the cycle's stage takes only 3."""

    def build(t):
        m = pyo.ConcreteModel()
        m.opening = pyo.Var(bounds=(0, 3))
        m.stock, m.bought = pyo.Var(bounds=(0, 10 if t == 3 else 0)), pyo.Var(bounds=(0, 10))
        m.need = pyo.Constraint(expr=m.opening + m.bought >= 10 * (t == 2))
        m.cost = pyo.Objective(expr=m.bought)
        return distsp.Stage(m, {"stock": m.opening})

    endless = distsp.from_stages(build, 3, initial={"stock": 0}, cycle=distsp.Cycle(2, 0.5))
    assert distsp.solve(endless).bound == pytest.approx(10 + 7, rel=1e-3)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"stock": 21}, "state stock starts at 21, outside the bounds of opening"),
        ({"domain": pyo.Integers}, "opening is integer, and stands for stock, which is not"),
        ({"reads": ["demand"]}, r"stage 2: the outcomes vary given\[demand\], but that changes"),
        ({"reads": ["room"], "room": (10, 30)}, r"the outcomes vary given\[room\], but"),
        ({"reads": ["rate"]}, "the outcomes vary rate, but"),
    ],
)
def test_what_cannot_count_is_refused_by_name(keywords, cause):
    with pytest.raises(distsp.InputError, match=cause):
        distsp.solve(problem(**keywords))
