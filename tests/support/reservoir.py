"""A reservoir whose policy can be worked out by hand. It is also a model for the command line."""

import pyomo.environ as pyo

import distsp


def problem(months=30, opening=160.0, unit=1.0):
    """Each month must release 5, and may bring nothing. A release sells only in the first month,
    and stored water is worth 0.01 a month."""

    def month(t):
        m = pyo.ConcreteModel()
        m.inflow = pyo.Param(mutable=True, initialize=0)
        m.opening, m.level = pyo.Var(), pyo.Var(bounds=(0, 1000 * unit))
        m.release = pyo.Var(bounds=(5 * unit, 30 * unit))
        m.balance = pyo.Constraint(expr=m.level - m.opening + m.release <= m.inflow)
        m.worth = pyo.Objective(expr=10 * (t == 1) * m.release + 0.01 * m.level, sense=pyo.maximize)
        rain = ([{"inflow": 0}, {"inflow": 20 * unit}], [0.2, 0.8]) if t > 1 else ()
        return distsp.Stage(m, {"level": m.opening}, *rain)

    return distsp.from_stages(month, months, initial={"level": opening * unit})
