from itertools import product

import gurobipy as gp
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, strategies as st
from pyomo.gdp import Disjunction
from scipy.optimize import LinearConstraint, milp

import distsp
from tests.support.examples import examples
from tests.support.farmer import farmer


def newsvendor(demand):
    m = pyo.ConcreteModel()
    m.order, m.sold = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.cost = pyo.Objective(expr=m.order - 3 * m.sold)
    return m


def solved_with(change, **options):
    def build(demand):
        m = newsvendor(demand)
        return change(m, demand) or distsp.Scenario(m, [m.order])

    return distsp.solve(distsp.from_scenarios(build, [10, 20, 40, 50]), gap=1e-8, **options)


def random_scenarios(seed):
    """Three stages. Each number is revealed at a random stage, whatever its variable's own."""
    random, n, m = np.random.default_rng(seed), 9, 6
    paths = [path for path in product(range(2), range(3)) if random.random() < 0.8] or [(0, 0)]
    stages = np.array([0, 1, *random.choice(3, n - 2, p=[0.15, 0.15, 0.7])])

    def revealed(*shape):
        at, draws = random.choice(3, shape, p=[0.7, 0.2, 0.1]), random.random((2, 3, *shape))
        return [np.choose(at, [draws[0, 0], draws[a, 1] / 2, draws[a, b]]) for a, b in paths]

    is_present, is_integer = random.random((m, n)) < 0.25, random.random(n) < 0.2
    fields = revealed(n), revealed(n), revealed(m, n), revealed(m)
    data = [
        (c - 0.7, 1 + 4 * upper, is_present * (a - 0.2) * (a > 0.1), 2 * limit)
        for c, upper, a, limit in zip(*fields, strict=True)
    ]
    return paths, stages, is_integer, data, random.dirichlet(np.ones(len(paths)))


def tied_optimum(paths, stages, is_integer, data, weights):
    """A copy of every variable a scenario, with equations between the copies."""
    n, count = len(stages), len(paths)
    rows = [
        LinearConstraint(np.kron(np.eye(count)[s], data[s][2]), ub=data[s][3]) for s in range(count)
    ]
    for s, r in product(range(count), repeat=2):
        tied = np.diag((stages == 0) | ((stages == 1) & (paths[s][0] == paths[r][0])))
        rows.append(LinearConstraint(np.kron(np.eye(count)[s] - np.eye(count)[r], tied), 0, 0))
    cost = np.concatenate([weight * one[0] for weight, one in zip(weights, data, strict=True)])
    # SciPy's HiGHS can miss the optimum if an integer has a fractional bound.
    upper = np.concatenate([np.where(is_integer, np.floor(one[1]), one[1]) for one in data])
    bounds, integer = (np.zeros(n * count), upper), np.tile(is_integer, count)
    options = {"mip_rel_gap": 0}
    return milp(cost, constraints=rows, bounds=bounds, integrality=integer, options=options).fun


@examples(20)
@given(st.integers(0, 10**6))
def test_staging_keeps_the_optimum_and_each_scenarios_own_cost(seed):
    paths, stages, is_integer, data, weights = drawn = random_scenarios(seed)

    def build(s):
        (cost, upper, matrix, limits), m = data[s], pyo.ConcreteModel()
        m.x = pyo.Var(
            np.random.default_rng(s).permutation(len(cost)).tolist(),
            within=lambda _, j: pyo.Integers if is_integer[j] else pyo.Reals,
            bounds=lambda _, j: (0, upper[j]),
        )
        m.rows = pyo.Constraint(range(len(limits)))
        for i in np.flatnonzero(matrix.any(axis=1)).tolist():
            m.rows[i] = sum(a * m.x[j] for j, a in enumerate(matrix[i]) if a) <= limits[i]
        m.cost = pyo.Objective(expr=s + sum(c * m.x[j] for j, c in enumerate(cost)))
        listed = [[m.x[j] for j in m.x if stages[j] == t] for t in range(2)]
        return distsp.Scenario(m, listed, nodes=[paths[s][0]], probability=weights[s])

    order = np.random.default_rng(seed).permutation(len(paths)).tolist()
    result = distsp.solve(distsp.from_scenarios(build, order), gap=0)
    constants = weights @ np.arange(len(paths))
    assert result.objective == pytest.approx(tied_optimum(*drawn) + constants, abs=1e-5)
    assert set(result.first_stage) == {f"x[{j}]" for j in np.flatnonzero(stages == 0)}
    for name, total in zip(result.scenario_names, result.costs, strict=True):
        x = [result.scenario(name)[f"x[{j}]"] for j in range(len(stages))]
        cost, _, matrix, limits = data[int(name)]
        assert total == pytest.approx(int(name) + cost @ x, abs=1e-5)
        assert (matrix @ x <= limits + 1e-5).all()


def test_fixed_and_unused_variables_constants_and_inactive_parts():
    def change(m, demand):
        m.price, m.idle, m.spare = pyo.Var(), pyo.Var(), pyo.Var(bounds=(2, 3))
        m.price.fix(3)
        m.cost.expr = m.order - m.price * m.sold + 7
        m.ban = pyo.Block(rule=lambda b: setattr(b, "none", pyo.Constraint(expr=m.order <= 0)))
        m.ban.deactivate()
        m.alias = pyo.Reference(m.order)
        return distsp.Scenario(m, [[m.alias, m.spare]])

    for method in ("ef", "ph"):
        result = solved_with(change, method=method)
        assert result.objective == pytest.approx(40 - 3 * 27.5 + 7)
        assert list(result.first_stage) == ["order", "spare"]
        assert 2 <= result.first_stage["spare"] <= 3 and result.scenario("10")["price"] == 3


def test_a_variable_fixed_in_one_scenario_binds_its_node():
    result = solved_with(lambda m, demand: m.order.fix(15) if demand == 40 else None)
    assert result.objective == pytest.approx(15 - 3 * (10 + 3 * 15) / 4)


@pytest.mark.parametrize("method", ["ef", "ph"])
def test_a_quadratic_profit_across_stages(method):
    def change(m, demand):
        m.stock.deactivate()
        m.sold.setlb(demand)
        m.cost.expr, m.cost.sense = -((m.order - m.sold) ** 2), pyo.maximize

    result = solved_with(change, method=method)
    assert (result.sense, result.objective) == ("max", pytest.approx(-np.var([10, 20, 40, 50])))
    assert result.first_stage["order"] == pytest.approx(30, abs=1e-2)


def test_gurobipy_models():
    def build(demand):
        m = gp.Model()
        order, sold = m.addMVar(1, vtype="I", name="order"), m.addVar(ub=demand, name="sold")
        m.addConstr(sold <= order[0], name="limit")
        m.addConstr(order[0] <= 35.5, name="limit")
        m.setObjective(3 * sold - order.tolist()[0] + 1, gp.GRB.MAXIMIZE)
        return distsp.Scenario(m, [order])

    def curved(demand):
        m = gp.Model()
        x, y = m.addVar(name="x"), m.addVar(lb=demand, ub=demand, name="y")
        m.setObjective((x - y) ** 2 + x)
        return distsp.Scenario(m, [x])

    def constrained(demand):
        scenario = curved(demand)
        scenario.model.addQConstr(scenario.stages[0] ** 2 <= 4, name="disc")
        return scenario

    result = distsp.solve(distsp.from_scenarios(build, [10, 20, 40, 50]))
    assert (result.objective, result.first_stage) == (pytest.approx(41), {"order[0]": 35})
    assert distsp.solve(distsp.from_scenarios(curved, [1, 3])).objective == pytest.approx(2.75)
    with pytest.raises(distsp.InputError, match="constraint disc is quadratic"):
        distsp.solve(distsp.from_scenarios(constrained, [1]))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            lambda m, x: m.addConstr(gp.nlfunc.exp(x) <= 2, name="bend"),
            "constraint bend is nonlinear",
        ),
        (lambda m, x: m.setObjective(gp.nlfunc.exp(x) - x), "objective is nonlinear"),
        (lambda m, x: m.setObjectiveN(x, 1), "multi-objective"),
        (lambda m, x: m.setAttr("NumScenarios", 2), "own scenarios"),
        (lambda m, x: m.addSOS(gp.GRB.SOS_TYPE1, [x]), "SOS"),
    ],
)
def test_nothing_in_a_gurobipy_model_is_dropped(change, cause):
    def build(_):
        m = gp.Model()
        change(m, x := m.addVar(name="x"))
        return distsp.Scenario(m, [x])

    with pytest.raises(distsp.InputError, match=cause):
        distsp.solve(distsp.from_scenarios(build, 2))


def test_nor_are_pyomo_suffixes_that_constrain():
    def with_sos(m, demand):
        m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.sosno[m.order] = m.sosno[m.sold] = 1

    with pytest.raises(distsp.InputError, match="suffix sosno declares SOS"):
        solved_with(with_sos)


def add(name, component):
    return lambda m, demand: m.add_component(name, component(m)) and None


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (add("wear", lambda m: pyo.Constraint(expr=pyo.exp(m.sold) <= 9)), "constraint wear has"),
        (
            add("area", lambda m: pyo.Constraint(expr=m.sold * m.order <= 9)),
            "area is quadratic and not convex",
        ),
        (lambda m, d: m.cost.set_value(m.order**3), "objective cost has the nonlinear"),
        (lambda m, d: m.cost.set_value(m.order * m.sold), "not convex"),
        (add("or", lambda m: Disjunction(expr=[[m.sold == 0], [m.sold == 1]])), "Disjunct"),
        (add("other", lambda m: pyo.Objective(expr=m.sold)), "one active objective, and has 2"),
        (add("gap", lambda m: pyo.Constraint(expr=m.sold * np.nan <= 1)), "gap"),
        (add("size", lambda m: pyo.Var(within=pyo.Set(initialize=[1, 3, 9]))), "domain of size"),
        (lambda m, d: {}[d], r"scenario 10: test_scenario_models.py, line \d+: KeyError: 10"),
        (lambda m, d: m, "expected a distsp.Scenario"),
        (lambda m, d: distsp.Scenario(m, [m.stock]), "stock is not a variable"),
        (lambda m, d: distsp.Scenario(m, [m.order, m.sold]), "nodes must list 1"),
        (lambda m, d: distsp.Scenario(m, [[]]), "stage 1 has no variables"),
        (lambda m, d: distsp.Scenario(m, [m.order], probability=0.5), "sum to 2"),
        (lambda m, d: distsp.Scenario(m, [m.order if d > 10 else m.sold]), "in stage 1 and in"),
        (lambda m, d: m.cost.set_sense(pyo.maximize if d > 10 else 1), "others maximise"),
    ],
)
def test_what_cannot_be_taken_is_refused_by_name(change, cause):
    with pytest.raises(distsp.InputError, match=cause):
        solved_with(change)


def test_a_first_stage_variable_must_be_in_all_scenarios():
    def change(m, demand):
        m.extra = pyo.Var([demand > 10])
        return distsp.Scenario(m, [[m.order, m.extra]])

    with pytest.raises(distsp.InputError, match="10 and 20 share a node of stage 1, but only one"):
        solved_with(change)


def test_models_are_built_once_and_a_rho_setter_is_obeyed():
    built = []

    def creator(name):
        m = newsvendor(10 * int(name))
        node = type("Node", (), {"name": "ROOT", "nonant_ef_suppl_vardata_list": []})()
        node.nonant_vardata_list, m._mpisppy_node_list = [m.order], [node]
        built.append(name)
        return m

    def residual(problem, rho):
        plain = {"rho": rho, "bundle_size": 1, "max_iterations": 2, "gap": 0}
        return distsp.solve(problem, "ph", **plain).history[-1].primal_residual

    problem = distsp.from_mpisppy(creator, list("1245"))
    assert residual(problem, 0.05) != residual(problem, 7) and len(built) == 4
    with_setter = distsp.from_mpisppy(
        creator, list("1245"), rho_setter=lambda m: [(id(m.order), 7)]
    )
    assert residual(with_setter, 0.05) == residual(problem, 7)


def test_a_model_converts_to_smps(in_scratch):
    (in_scratch / "model.py").write_text("from tests.support.farmer import farmer as problem")
    from distsp.cli.main import main

    assert main(["convert", "model.py", "farm.cor"]) == 0
    assert distsp.solve("farm.cor").objective == pytest.approx(distsp.solve(farmer()).objective)
