"""A verdict blames only what is at fault, and a refusal recommends only what works."""

import re

import numpy as np
import pyomo.environ as pyo
import pytest

import distsp
from distsp import StageArrays
from distsp.run.options import METHOD_NAMES as METHODS
from tests.support.running import python

MANY_SCENARIOS = """
import resource, sys, numpy as np, distsp
resource.setrlimit(resource.RLIMIT_AS, (2_500_000_000,) * 2)
needs = np.linspace(1, 9, 4000)[:, None]
later = [distsp.StageArrays(cost=[2.0], matrix=[[1.0]], link=[[1.0]], row_lower=needs)] * 2
problem = distsp.from_arrays([distsp.StageArrays(cost=[1.0], upper=20), *later])
for method in ("ef", "dr", "auto"):
    try:
        print(distsp.solve(problem, method, max_iterations=0, paths=10).method)
    except distsp.InputError as error:
        print(error)
"""


def bounded(limits):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=limits[:2]), pyo.Var(bounds=(0, 1))
    model.need = pyo.Constraint(expr=model.x + model.y >= limits[2])
    model.cost = pyo.Objective(expr=model.x + 2 * model.y)
    return distsp.Scenario(model, [model.x])


@pytest.mark.parametrize("method", ["auto", "ph", "benders", "dr"])
def test_scenarios_that_disagree_on_a_bound_are_named_and_no_other(method):
    cases = {"mean": (0, 10, 1), "dry": (4, 4, 1), "wet": (5, 5, 1)}
    result = distsp.solve(distsp.from_scenarios(bounded, cases), method)
    assert result.status == "infeasible"
    assert set(re.findall("mean|dry|wet", result.cause)) == {"dry", "wet"}


@pytest.mark.parametrize("method", ["auto", "ph", "benders"])
def test_a_scenario_is_not_blamed_for_the_bounds_of_another(method):
    cases = {"greedy": (0, 10, 8), "tight": (0, 4, 1)}
    result = distsp.solve(distsp.from_scenarios(bounded, cases), method)
    assert (result.status, "is infeasible on its own" in result.cause) == ("infeasible", False)
    assert {name for it in result.conflict for name in it.scenarios} == set(cases)
    result = distsp.solve(distsp.from_scenarios(bounded, cases | {"vain": (0, 10, 12)}), method)
    assert set(re.findall("greedy|tight|vain", result.cause)) == {"vain"}


def chain(stages, outcomes=2, **traits):
    needs = np.linspace(1, 9, outcomes)[:, None]
    later = StageArrays(
        cost=[2.0], matrix=[[1.0]], link=[[0.5]], row_lower=needs, upper=9, **traits
    )
    return [StageArrays(cost=[1.0], upper=9), *[later] * (stages - 1)]


SHAPES = {
    "one stage": chain(1),
    "linear": chain(3),
    "vast": chain(30),
    "integer": chain(3, integer=True),
    "vast integer": chain(30, integer=True),
    "wide integer": chain(3, 5000, integer=True),
    "integer quadratic": chain(2, integer=True, hessian=[[1.0]]),
    "exponential": chain(3, exponentials=[(0, 1.0, 0.5)]),
    "integer exponential": chain(2, integer=True, exponentials=[(0, 1.0, 0.5)]),
    "dependent": [*chain(2), *chain(2, 4, parents=[0, 0, 1, 1])[1:]],
}


@pytest.mark.filterwarnings("ignore::distsp.InputWarning")  # most methods ignore `paths`
@pytest.mark.parametrize("shape", SHAPES)
def test_what_a_refusal_recommends_is_taken(shape):
    problem, advised = distsp.from_arrays(SHAPES[shape]), set()
    for method in METHODS:
        try:
            distsp.solve(problem, method, time_limit=1e-9)
        except distsp.InputError as error:
            for remedy in re.split(", or |; ", str(error))[1:]:
                sample = 2 if "--sample" in remedy else None
                names = [word for word in remedy.split() if word in METHODS]
                advised |= {(name, sample) for name in names or [method] * bool(sample)}
    assert bool(advised) != (shape == "integer exponential")
    for method, sample in advised:
        result = distsp.solve(problem, method, sample=sample, max_iterations=0, paths=2)
        assert result.status in ("optimal", "converged", "iteration_limit")


def test_a_problem_too_large_for_memory_goes_to_a_method_that_fits():
    done = python("-c", MANY_SCENARIOS)
    *refusals, chosen = done.stdout.splitlines()
    assert len(refusals) == 2, done.stderr
    assert all("GB of memory" in line and f"--method {chosen}" in line for line in refusals)
    assert chosen == "sddp"


@pytest.mark.slow
def test_a_duality_gap_is_explained_with_a_method_that_has_none():
    result = distsp.solve(distsp.load("example:dcap", scenarios=4), "ph", gap=1e-9)
    assert result.status == "converged"
    assert "duality gap" in result.cause and result.cause.endswith("--method bb or ef")
