"""LP files mean what their writers meant."""

import json
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

import distsp

NAMES = "x", "gen", "bin", "e1", "flow[a,1]", "st", "end"


class Program(NamedTuple):
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    kinds: str  # Continuous, Integer, Binary or Semi-continuous
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    constant: float = 7.5


def drawn(seed):
    random, n = np.random.default_rng(seed), len(NAMES)
    kinds = "".join(random.choice(list("CCIB"), n))
    lower, upper = random.choice([-np.inf, -4, 0, 0], n), random.choice([1, 5.5, np.inf], n)
    matrix = np.vstack([random.integers(-3, 4, (4, n)) / 2, np.eye(n)])
    row_lower = np.append(random.choice([-np.inf, -2.5, 0], 4), np.full(n, -9.0))
    row_upper = np.append(random.choice([0, 3.25], 4), np.full(n, 9.0))
    return Program(
        random.normal(size=n).round(3), lower, upper, kinds, matrix, row_lower, row_upper
    )


def bounds_of(program):
    is_binary = np.array(list(program.kinds)) == "B"
    lower = np.where(is_binary, program.lower.clip(0), program.lower)
    return lower, np.where(is_binary, program.upper.clip(None, 1), program.upper)


def rows_of(program, x):
    for k, (row, lower, upper) in enumerate(zip(*program[4:7], strict=True)):
        terms = sum(float(a) * it for a, it in zip(row, x, strict=True))
        yield f"r{k}", float(lower), terms, float(upper)


def by_gurobi(program, path):
    import gurobipy

    model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))
    x = [
        model.addVar(*it)
        for it in zip(*program[1:3], program.cost, program.kinds, NAMES, strict=True)
    ]
    for name, lower, terms, upper in rows_of(program, x):
        model.addRange(terms, lower, upper, name)
    model.ObjCon = program.constant
    model.write(str(path))


def by_pyomo(program, path):
    import pyomo.environ as pyomo

    model, domains = pyomo.ConcreteModel(), {"I": pyomo.Integers, "B": pyomo.Binary}
    for name, lower, upper, kind in zip(NAMES, *program[1:4], strict=True):
        within = domains.get(kind, pyomo.Reals)
        model.add_component(name, pyomo.Var(bounds=(lower, upper), within=within))
    x = [model.component(name) for name in NAMES]
    for name, *row in rows_of(program, x):
        model.add_component(name, pyomo.Constraint(expr=tuple(row)))
    model.cost = pyomo.Objective(expr=pyomo.quicksum(program.cost * np.array(x, object)) + 7.5)
    model.write(str(path), io_options={"symbolic_solver_labels": True})


def by_scip(program, path):
    import pyscipopt

    model, names = pyscipopt.Model(), [it.partition("[")[0] for it in NAMES]
    columns = zip(names, program.kinds, *bounds_of(program), program.cost, strict=True)
    x = [model.addVar(*it) for it in columns]
    for name, lower, terms, upper in rows_of(program, x):
        model.addCons(pyscipopt.ExprCons(terms, lower, upper), name)
    model.addObjoffset(program.constant)
    model.writeProblem(str(path), verbose=False)


def as_jump_does(program, path):
    """Nothing is indented, a constant comes first, and a binary keeps its own bounds."""
    names = [it.partition("[")[0] for it in NAMES]

    def text(constant, values):
        terms = (f" {'+-'[bool(a < 0)]} {abs(a)} {it}" for a, it in zip(values, names, strict=True))
        return f"{constant}{''.join(terms)}"

    lines = ["minimize", f"obj: {text(program.constant, program.cost)}", "subject to"]
    for k, (row, lower, upper) in enumerate(zip(*program[4:7], strict=True)):
        lines.append(
            f"c{k}: {f'{lower + 3} <= ' * bool(lower > -np.inf)}{text(3, row)} <= {upper + 3}"
        )
    lines.append("Bounds")
    for name, lower, upper in zip(names, *program[1:3], strict=True):
        both = f"{lower} <= {name} <= {upper}".replace("inf", "infinity")
        one = f"{name} >= {lower}" if lower > -np.inf else f"{name} free"
        lines.append(both if upper < np.inf else one)
    for heading, kind in (("General", "I"), ("Binary", "B")):
        lines += [
            heading,
            *(it for it, own in zip(names, program.kinds, strict=True) if own == kind),
        ]
    path.write_text("\n".join([*lines, "End\n"]))


def optimum_of(folder, first_stage="x"):
    tree = {"nodes": {"ROOT": {"nonAnts": [first_stage]}}}
    document = {"scenarioData": {"scenProb": 1}, "treeData": tree}
    (folder / "s_nonants.json").write_text(json.dumps(document))
    return distsp.solve(folder, gap=1e-7).objective


@pytest.mark.parametrize("write", [by_gurobi, by_pyomo, by_scip, as_jump_does])
def test_a_writers_files_have_the_optimum_of_its_model(write, tmp_path):
    for program in map(drawn, range(8)):
        write(program, tmp_path / "s.lp")
        truth = milp(
            program.cost,
            integrality=[kind != "C" for kind in program.kinds],
            bounds=bounds_of(program),
            constraints=LinearConstraint(*program[4:7]),
            options={"mip_rel_gap": 0},
        )
        assert optimum_of(tmp_path) == pytest.approx(truth.fun + program.constant, abs=1e-5)


# In the manner of CPLEX 22.2, which numbers all names if it has had to change one. Of the set, y
# and z may be used together: x = 0, y = 2 and z = 6, at the cost 4 − 2 − 12.
CPLEX = """\\ENCODING=ISO-8859-1
\\Problem name:

Minimize
 obj1: - x(1,a)#0 - y#1
       - 2 z#2 + 4
Subject To
 r#0:      y#1 + z#2 - Rgr#0  = 1
 _empty#1: <= 1
Lazy Constraints
 lazy: z#2 <= 6
Bounds
-3 <= x(1,a)#0 <= 1
 2 <= y#1 <= 9
 0 <= z#2 <= 9
 0 <= Rgr#0 <= 7
Semi-Continuous
 y#1
SOS
 s1: S2 ::  x(1,a)#0 : 1  y#1 : 2  z#2 : 3
End
"""


def test_cplexs_own_dialect(tmp_path):
    (tmp_path / "s.lp").write_text(CPLEX)
    assert optimum_of(tmp_path, "x[1,a]") == pytest.approx(-10)


def test_gurobis_names_may_hold_signs(tmp_path):
    header = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
    text = "Minimize\n  a-b + 2 1x\nSubject To\n c-1: a-b + 1x >= 3\nBounds\n a-b <= 1\nEnd\n"
    (tmp_path / "s.lp").write_text(header + text)
    assert optimum_of(tmp_path, "a-b") == pytest.approx(5)


def written(folder, text):
    (folder / "s.lp").write_text(f"minimize\nobj: x + y\nsubject to\n{text}\nend\n")
    return folder


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        ("c: y >= -5\nBounds\nx >= 1\n-infinity <= y <= 1\nBinary\ny", 1),
        ("c: x + y + 3 >= 5", 2),
        ("c: 2 <= x + y <= 10", 2),
        ("10 >= x+y\n -1 >= 2\n2x=>1", 3),
        ("a: x >= 1 b: y + y - - y >= 6", 3),
        ("c: [ - x ^2 - y * y ] >= -8\nbounds\nx free y >= -inf", -4),
        ("c: x + 2 y >= 4\nbounds\nx <= 9\n1 >= y\nsos\ns1:: x:1 y:2", 4),
    ],
)
def test_the_forms_of_a_row(text, optimum, tmp_path):
    assert optimum_of(written(tmp_path, text)) == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("c: x >= 2 y\nd: x <= 3", "line 4: a constraint must end with a relation and a number"),
        ("c: x >= 1\nd: x y <= 3", "line 5: did not expect 'y'"),
        ("c: x >= 1\nd: x + <= 3", "line 5: did not expect"),
        ("c: x >= 1\nc: x <= 3", "two constraints named c"),
        ("c: 1 <= x >= 3", "must end with a relation"),
        ("c: y = 1 -> x >= 3", "c is an indicator constraint"),
        ("c: [ x ^ 2 ] = 3", "c is quadratic and not convex"),
        ("c: [ x ^ 3 ] <= 3", "line 4: only squares and products"),
        ("c: x >= 1\nbounds\nx + y <= 2", "line 6: expected a bound on x"),
        ("c: x >= 1\nGeneral Constraints\ng: x = MAX ( y )", "'General Constraints' is not supp"),
    ],
)
def test_a_fault_is_named_with_its_line(text, cause, tmp_path):
    with pytest.raises(distsp.InputError, match=cause):
        optimum_of(written(tmp_path, text))
