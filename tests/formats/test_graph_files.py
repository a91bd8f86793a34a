"""MSPFormat and StochOptFormat: the public files, files of our own, and what is refused."""

import copy
import gzip
import json
import zipfile

import numpy as np
import pytest

import distsp
from tests.support.references import FOLDER
from tests.support.running import summaries_of

GRAPHS = FOLDER.parent / "graphs"
needs_graphs = pytest.mark.skipif(not GRAPHS.is_dir(), reason=f"there is no folder {GRAPHS}")
OPTIMA = {
    "msplib/hydro_thermal.problem.json": 8333.3333,
    "msplib/electric.lattice.json": 381.8533,
    "sof/electric.sof.json": 381.8533,
    "sof/news_vendor.sof.json": 5,
    "sof/sldp_example_two_2.sof.json.gz": -57,
    "sof/sldp_example_two_3.sof.json.gz": -59.3333,
}


@needs_graphs
@pytest.mark.parametrize("name", OPTIMA)
def test_public_files_meet_their_optima(name):
    for method in ["auto"] if "sldp" in name else ["auto", "sddp"]:
        result = distsp.solve(GRAPHS / name, method, 1e-7)
        assert result.objective == pytest.approx(OPTIMA[name], rel=1e-6)


@needs_graphs
@pytest.mark.long
def test_large_public_files_on_ranks():
    names = [
        "sof/generation_expansion.sof.json.gz",
        *(f"msplib/Problem_{k}.zip" for k in (14, 15, 17)),
    ]
    integer, *others = summaries_of([[GRAPHS / name, "--method=sddp"] for name in names], ranks=2)
    assert integer["status"] == "optimal" and abs(integer["objective"] - 2.07886e6) <= 1e3
    for summary in others:
        estimate = summary["estimate"]
        assert 0.99 * estimate["low"] <= summary["bound"] <= 1.01 * estimate["high"]


def affine(**coefficients):
    terms = [{"variable": name, "coefficient": value} for name, value in coefficients.items()]
    return {"type": "ScalarAffineFunction", "terms": terms, "constant": 0}


def purchase(arcs, prices):
    """Each node must have one unit, which it buys at its price or takes from a store for one."""
    product = {"variable_1": "price", "variable_2": "buy", "coefficient": 1}
    cost = {"type": "ScalarQuadraticFunction", "affine_terms": [], "quadratic_terms": [product]}
    model = {
        "variables": [{"name": name} for name in ("before", "after", "buy", "price")],
        "objective": {"sense": "min", "function": cost},
        "constraints": [
            {"function": affine(before=1, buy=1, after=-1), "set": {"type": "EqualTo", "value": 1}},
            {
                "function": {"type": "Variable", "name": "buy"},
                "set": {"type": "GreaterThan", "lower": 0},
            },
            {
                "function": {"type": "Variable", "name": "after"},
                "set": {"type": "Interval", "lower": 0, "upper": 1},
            },
        ],
    }
    states = {"stock": {"in": "before", "out": "after"}}
    nodes = {
        name: {
            "subproblem": "s",
            "successors": arcs.get(name, {}),
            "realizations": [{"probability": 1, "support": {"price": price}}],
        }
        for name, price in prices.items()
    }
    return {
        "version": {"major": 1, "minor": 0},
        "root": {"state_variables": {"stock": 0}, "successors": arcs["root"]},
        "nodes": nodes,
        "subproblems": {
            "s": {"state_variables": states, "random_variables": ["price"], "subproblem": model}
        },
    }


def optimum_by_value_iteration(arcs, prices):
    values = {name: np.zeros(2) for name in prices}  # by the stock that comes in

    def onward(name):
        return sum((weight * values[it] for it, weight in arcs.get(name, {}).items()), np.zeros(2))

    for _ in range(300):
        best = {it: (price * np.array([1, 2]) + onward(it)).min() for it, price in prices.items()}
        values = {it: best[it] - price * np.arange(2) for it, price in prices.items()}
    return onward("root")[0]


PRICES = {"a": 1, "b": 5, "c": 3}
SHAPES = {
    "discounted": {"root": {"a": 1}, "a": {"b": 0.9}, "b": {"c": 0.5}},
    "skipping": {"root": {"a": 0.6, "c": 0.4}, "a": {"b": 0.3, "c": 0.7}, "b": {"c": 1}},
    "cyclic": {"root": {"a": 1}, "a": {"b": 1}, "b": {"a": 0.7}},
    "uneven cycle": {"root": {"b": 1}, "a": {"a": 0.2, "b": 0.5}, "b": {"a": 0.3, "c": 0.2}},
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.slow
def test_any_shape_of_graph(tmp_path, shape):
    path = tmp_path / "shop.sof.json.gz"
    path.write_bytes(gzip.compress(json.dumps(purchase(SHAPES[shape], PRICES)).encode("utf-16")))
    result = distsp.solve(path, "sddp", paths=20)
    truth = optimum_by_value_iteration(SHAPES[shape], PRICES)
    assert result.bound - 1e-7 <= truth <= result.objective + 1e-7
    assert result.gap < 1e-3


def changed(document, place, value):
    document = owner = copy.deepcopy(document)
    *parents, last = (int(it) if it.isdigit() else it for it in place.split("/"))
    for key in parents:
        owner = owner[key]
    owner[last] = value
    return document


ROW = "subproblems/s/subproblem/constraints/0"


@pytest.mark.parametrize(
    "place, value, message",
    [
        (f"{ROW}/set", {"type": "Semicontinuous"}, "set Semicontinuous, which is not supported"),
        (f"{ROW}/function", {"type": "VectorOfVariables"}, "VectorOfVariables, which is not"),
        (f"{ROW}/function", affine(nothing=1), "uses nothing, which is no variable"),
        (f"{ROW}/set/value", "1", "must be a finite number"),
        ("nodes/b/successors", {"a": 1}, "cycle with no discount"),
        ("nodes/b/successors", {"z": 1}, "leads to z, which is no node"),
        ("nodes/b/successors", {"a": 0.7, "c": 0.7}, "sum to 1.4"),
        ("nodes/b/realizations/0/support", {}, "lacks 'price'"),
        ("version/major", 2, "version 2"),
    ],
)
def test_what_is_unsupported_or_faulty_is_named(tmp_path, place, value, message):
    path = tmp_path / "shop.sof.json"
    path.write_text(json.dumps(changed(purchase(SHAPES["cyclic"], PRICES), place, value)))
    with pytest.raises(distsp.InputError, match=message):
        distsp.solve(path)


def newsvendor():
    def variable(name, t, cost, upper):
        return {"name": name, "stage": t, "obj": cost, "lb": [0], "ub": upper, "type": "CONTINUOUS"}

    worth = [{"ADD": "demand"}, {"MUL": 0.1}, {"ADD": [2.0]}]
    terms = [
        {"name": "sell", "stage": 1, "coefficient": [1]},
        {"name": "buy", "stage": 0, "coefficient": [-1]},
    ]
    problem = {
        "maximize": True,
        "variables": [variable("buy", 0, [-2], ["inf"]), variable("sell", 1, worth, ["demand"])],
        "constraints": [{"type": "LEQ", "lhs": terms, "rhs": [0]}],
    }
    lattice = {str(d): {"stage": 1, "state": {"demand": d}, "successors": {}} for d in (10, 20)}
    return problem, lattice | {
        "0": {"stage": 0, "state": {}, "successors": {"10": 0.75, "20": 0.25}}
    }


def zipped(path, problem, lattice):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/a.problem.json", json.dumps(problem))
        archive.writestr("folder/a.lattice.json", json.dumps(lattice))
        archive.writestr("__MACOSX/folder/._a.lattice.json", b"\0\5")
    return path


def test_a_zip_of_msp_format(tmp_path):
    result = distsp.solve(zipped(tmp_path / "a.zip", *newsvendor()))
    assert result.objective == pytest.approx(10 * (0.75 * 3 + 0.25 * 4 - 2))
    problem, lattice = newsvendor()
    with pytest.raises(distsp.InputError, match="operation POW, which is not supported"):
        distsp.solve(
            zipped(tmp_path / "a.zip", changed(problem, "variables/1/obj/1", {"POW": 2}), lattice)
        )
    with pytest.raises(distsp.InputError, match="node 10 has no value for price"):
        distsp.solve(
            zipped(tmp_path / "a.zip", changed(problem, "variables/1/obj", ["price"]), lattice)
        )


def test_a_random_variable_may_be_an_outgoing_state(tmp_path):
    """The first node leaves a stock of 0.25 or 1, so the second buys 0.75 or nothing, at 5."""
    document = purchase({"root": {"a": 1}, "a": {"b": 1}}, {"a": 1, "b": 5})
    own = document["subproblems"]["first"] = copy.deepcopy(document["subproblems"]["s"])
    own["random_variables"] = ["price", "after"]
    outcomes = [{"probability": 0.5, "support": {"price": 2, "after": it}} for it in (0.25, 1)]
    document["nodes"]["a"] |= {"subproblem": "first", "realizations": outcomes}
    (path := tmp_path / "shop.sof.json").write_text(json.dumps(document))
    assert distsp.solve(path).objective == pytest.approx((2 * 1.25 + 5 * 0.75 + 2 * 2) / 2)


def test_an_archives_member_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("distsp.formats.text.MOST_BYTES", 100)
    with pytest.raises(distsp.InputError, match="unpacks to more than 100 bytes"):
        distsp.solve(zipped(tmp_path / "a.zip", *newsvendor()))
