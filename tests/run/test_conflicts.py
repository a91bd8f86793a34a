"""Conflicts that are planted in a feasible model."""

import json

import pyomo.environ as pyo
import pytest

import distsp
from tests.support.running import ROOT, python


def plant(change, scale=1.0, integer=False, stages=2):
    def build(s):
        m = pyo.ConcreteModel()
        m.size = pyo.Var(range(3), bounds=(0, 100), within=pyo.Integers if integer else pyo.Reals)
        m.made, m.bought = (pyo.Var(range(3), within=pyo.NonNegativeReals) for _ in range(2))
        m.extra = pyo.Var(bounds=(0, 50))
        m.room = pyo.Constraint(expr=sum(m.size.values()) <= 200)
        m.limit = pyo.Constraint(range(3), rule=lambda m, k: m.made[k] <= scale * m.size[k])
        m.demand = pyo.Constraint(
            range(3), rule=lambda m, k: m.made[k] + m.bought[k] + m.extra >= scale * (10 + s + k)
        )
        m.cost = pyo.Objective(
            expr=sum(m.size.values()) + 3 * sum(m.bought.values()) / scale + 9 * m.extra
        )
        change(m, s, scale)
        if stages == 2:
            return distsp.Scenario(m, [m.size])
        return distsp.Scenario(m, [m.size, m.extra], [s // 4])

    return distsp.from_scenarios(build, {f"s{s}": s for s in range(12)})


def within_one(m, s, scale):
    if s == 7:
        m.quota = pyo.Constraint(expr=m.made[1] >= 120 * scale)


def between_two(m, s, scale):
    if s == 3:
        m.quota = pyo.Constraint(expr=m.made[2] >= 60 * scale)
    if s == 9:
        m.noise = pyo.Constraint(expr=m.size[2] + m.bought[0] / scale <= 40)


def named(found):
    return {(it.kind, it.name, it.side, it.limit, *it.scenarios) for it in found.conflict}


def one_conflict(scale=1.0):
    return {
        ("constraint", "quota", ">=", 120 * scale, "s7"),
        ("constraint", "limit[1]", "<=", 0, "s7"),
        ("bound", "size[1]", "<=", 100),
    }


def two_conflict(scale=1.0):
    return {
        ("constraint", "quota", ">=", 60 * scale, "s3"),
        ("constraint", "limit[2]", "<=", 0, "s3"),
        ("constraint", "noise", "<=", 40, "s9"),
        ("bound", "bought[0]", ">=", 0, "s9"),
    }


@pytest.mark.parametrize(
    ("method", "scale", "stages"),
    [("ef", 1.0, 2), ("benders", 1e7, 2), ("ph", 1.0, 3), ("auto", 1e-3, 3)],
)
def test_only_the_planted_limits_are_named(method, scale, stages):
    for change, expected in ((within_one, one_conflict), (between_two, two_conflict)):
        result = distsp.solve(plant(change, scale, stages=stages), method)
        assert (result.status, named(result)) == ("infeasible", expected(scale))
        assert all(str(it) in result.cause for it in result.conflict)


def test_a_bound_is_credited_to_the_scenario_that_sets_it():
    def change(m, s, scale):
        if s == 3:
            m.quota = pyo.Constraint(expr=m.made[2] >= 60)
        m.size[2].setub(50 if s == 5 else 70 + s)

    assert ("bound", "size[2]", "<=", 50, "s5") in named(distsp.solve(plant(change)))


def test_a_conflict_that_only_whole_numbers_make():
    def change(m, s, scale):
        if s == 2:
            m.least = pyo.Constraint(expr=5 * m.size[0] >= 11)
        if s == 8:
            m.most = pyo.Constraint(expr=5 * m.size[0] <= 14)

    expected = {("constraint", "least", ">=", 11, "s2"), ("constraint", "most", "<=", 14, "s8")}
    assert named(distsp.solve(plant(change, integer=True), "ef")) == expected


@pytest.mark.parametrize("stages", [2, 3])
def test_a_decision_that_is_rejected(stages):
    problem = plant(lambda m, s, scale: s == 3 and between_two(m, s, scale), stages=stages)
    found = distsp.evaluate(problem, {"size[0]": 5, "size[1]": 5, "size[2]": 55})
    rows = {it for it in two_conflict() if it[-1] == "s3"}
    assert named(found) == rows | {("decision", "size[2]", "<=", 55)}
    assert [it["name"] for it in found.summary()["conflict"]] == [it.name for it in found.conflict]


@pytest.mark.slow
def test_on_ranks_from_the_command_line(tmp_path):
    model = tmp_path / "model.py"
    model.write_text("from tests.run.test_conflicts import *\nproblem = plant(between_two)")
    done = python("-m", "distsp", model, "--method", "benders", "--json", ranks=3, cwd=ROOT)
    assert done.returncode == 3 and "constraint noise <= 40 in scenario s9" in done.stderr
    found = {(it["name"], *it["scenarios"]) for it in json.loads(done.stdout)["conflict"]}
    assert found == {(it[1], it[-1]) for it in two_conflict()}
