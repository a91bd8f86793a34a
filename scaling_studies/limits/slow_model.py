"""Scenario models whose code takes far longer than any limit here."""

import time

import pyomo.environ as pyo

import distsp


def build(seconds: float) -> distsp.Scenario:
    time.sleep(seconds)
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, None))
    model.meet = pyo.Constraint(expr=model.x + model.y >= 5)
    model.cost = pyo.Objective(expr=model.x + 2 * model.y)
    return distsp.Scenario(model, [[model.x]])


def problem(seconds: float = 30.0) -> distsp.Problem:
    return distsp.from_scenarios(build, [seconds] * 1000)
