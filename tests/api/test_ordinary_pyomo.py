"""Piecewise functions, SOS constraints, kernel models and quadratic constraints, against optima
that are known in closed form or by enumeration."""

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

import distsp

POINTS, PRICES = [0, 10, 20, 30], [0, 12, 20, 24]


def discounted(demand):
    m = pyo.ConcreteModel()
    m.order, m.paid, m.sold = pyo.Var(bounds=(0, 30)), pyo.Var(), pyo.Var(bounds=(0, demand))
    m.price = pyo.Piecewise(m.paid, m.order, pw_pts=POINTS, f_rule=PRICES, pw_constr_type="EQ")
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.cost = pyo.Objective(expr=m.paid - 2 * m.sold)
    return distsp.Scenario(m, [m.order])


def discounted_in_kernel(demand):
    m = pmo.block()
    m.x = pmo.variable_dict(order=pmo.variable(lb=0, ub=30))
    m.shop = pmo.block()
    m.shop.y = pmo.variable_list([pmo.variable(), pmo.variable(lb=0, ub=pmo.parameter(demand))])
    paid, sold = m.shop.y
    m.price = pmo.piecewise(POINTS, PRICES, input=m.x["order"], output=paid)
    m.rows = pmo.constraint_list([pmo.constraint(sold <= m.x["order"]), pmo.constraint(sold <= 1)])
    m.rows[1].deactivate()
    m.gain = pmo.expression(2 * sold)
    m.cost = pmo.objective(paid - m.gain)
    return distsp.Scenario(m, [m.x])


@pytest.mark.parametrize("build", [discounted, discounted_in_kernel])
def test_a_volume_discount(build):
    result = distsp.solve(distsp.from_scenarios(build, [5, 18, 28]), "ef")
    assert result.objective == pytest.approx(-10.8)
    assert list(result.first_stage.values()) == pytest.approx([28])
    assert not any("distsp" in name for name in result.scenario(0))


@pytest.mark.parametrize("level", [1, 2])
def test_ordered_sets_follow_their_weights_and_take_negative_values(level):
    costs, weights = np.random.default_rng(level).normal(size=(3, 5)), [3, 0, 4, 1, 2]

    def build(s):
        m = pyo.ConcreteModel()
        m.first, m.x = pyo.Var(bounds=(0, 1)), pyo.Var(range(5), bounds=(-1, 2))
        m.few = pyo.SOSConstraint(rule=lambda m: (list(m.x.values()), weights), sos=level)
        m.cost = pyo.Objective(expr=m.first + sum(costs[s, j] * m.x[j] for j in range(5)))
        return distsp.Scenario(m, [m.first])

    best = np.minimum(-costs, 2 * costs)[:, np.argsort(weights)]
    truth = np.mean([np.convolve(row, np.ones(level), "valid").min() for row in best])
    assert distsp.solve(distsp.from_scenarios(build, 3), "ef").objective == pytest.approx(truth)


def test_an_unbounded_member_of_a_set_is_named():
    def build(_):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(2), within=pyo.NonNegativeReals)
        m.one, m.cost = pyo.SOSConstraint(var=m.x, sos=1), pyo.Objective(expr=m.x[0])
        return distsp.Scenario(m, [m.x])

    with pytest.raises(distsp.InputError, match=r"x\[0\] is in the SOS constraint one"):
        distsp.solve(distsp.from_scenarios(build, 2))


def test_quadratic_constraints_whose_terms_are_random():
    """Each scenario sells y within the ellipse (y / a)² + x² ≤ 4, so it gains a √(4 − x²)."""

    def build(a):
        m = pyo.ConcreteModel()
        m.x, m.y, m.z = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(-9, 9))
        m.ellipse = pyo.Constraint(expr=(m.y / a) ** 2 + m.x**2 <= 4)
        m.certain = pyo.Constraint(expr=-((m.z - m.x) ** 2) >= -1)
        m.gain = pyo.Objective(expr=m.y + m.z, sense=pyo.maximize)
        return distsp.Scenario(m, [m.x])

    result = distsp.solve(distsp.from_scenarios(build, [1, 3]))
    assert result.status == "optimal"
    assert result.bound + 1e-6 >= 1 + 2 * np.sqrt(5) >= result.objective - 1e-6
