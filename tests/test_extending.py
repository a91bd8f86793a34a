"""The toys of CONTRIBUTING.md, added from outside the package by one file and one line each."""

import importlib
import json
import re

import numpy as np
import pytest

import distsp
from distsp.cli.main import main
from distsp.cuts import backward_pass, stabilisation
from distsp.cuts.master_problem import MasterProblem
from distsp.heuristics import search
from distsp.heuristics.heuristic import Heuristic
from distsp.methods.registry import METHODS
from distsp.subproblems import cost_table
from tests.support.modelled import optimum_by_scipy
from tests.support.references import SMALL_EXAMPLES
from tests.support.running import ROOT

PAGE = (ROOT / "CONTRIBUTING.md").read_text()
DCAP = distsp.load("example:dcap", **SMALL_EXAMPLES["dcap"])


@pytest.fixture(autouse=True)
def toys(tmp_path, monkeypatch):
    for name, code in re.findall(r"```python\n# (\w+\.py)\n(.*?)```", PAGE, re.S):
        (tmp_path / name).write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(METHODS, *re.search(r'```python\n"(.*)": "(.*)",', PAGE).groups())


def test_a_method(capsys):
    assert main(["example:farmer", "--method", "wait-and-see", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["bound"] == pytest.approx(-115405.5556)  # Birge and Louveaux's figure
    assert summary["phases"] == {"bound": "wait-and-see", "policy": "averaging"}
    whole = distsp.solve("example:farmer", "wait-and-see", bundle_size=3)
    assert whole.bound == pytest.approx(-108390)
    with pytest.raises(
        distsp.InputError, match="wait-and-see is for linear problems; use --method"
    ):
        distsp.solve("example:aircond", "wait-and-see")
    with pytest.warns(distsp.InputWarning, match="--rho"):
        distsp.solve("example:farmer", "wait-and-see", rho=1)


def test_a_method_with_no_oracle_can_call_the_integer_heuristics():
    result, truth = distsp.solve(DCAP, "wait-and-see"), distsp.solve(DCAP, "ef").objective
    assert result.bound < truth - 1 and result.objective == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize("method", ["ph", "fwph", "sdm-alm", "bb", "wait-and-see"])
def test_a_heuristic(method, monkeypatch):
    toy = importlib.import_module("build_everything").BuildEverything
    monkeypatch.setattr(search, "HEURISTICS", [toy])
    result = distsp.solve(DCAP, method, max_iterations=1)
    assert result.phases["policy"] == "build everything"
    assert min(result.first_stage.values()) >= 1


@pytest.mark.parametrize("method", ["benders", "sddp"])
def test_a_heuristic_in_the_methods_that_have_policies_of_their_own(method, monkeypatch):
    toy, found = importlib.import_module("build_everything").BuildEverything, []

    class Watched(toy):
        def run(self, guide, budget):
            for policy in super().run(guide, budget):
                found.append(policy.decisions[0][0].tolist())
                yield policy

    monkeypatch.setattr(search, "HEURISTICS", [Watched])
    monkeypatch.setattr(cost_table, "MAX_DECISIONS", 1)
    result = distsp.solve(covering(), method)
    assert [1, 1, 1] in found
    assert result.objective == pytest.approx(optimum_by_scipy(covering()._problem))


@pytest.mark.parametrize("method", sorted({*METHODS} - {"ef", "sd", "bb", "fwph", "sdm-alm"}))
def test_a_heuristic_for_continuous_problems_wins_where_it_is_best(method, monkeypatch):
    """`ef` has no iterate to search near, `sd` checks no policy, and the other three are for
    integers."""

    class Textbook(Heuristic):
        name = "textbook"
        applies_to = staticmethod(lambda problem: True)

        def run(self, guide, budget):
            yield from self.dive.from_root(np.array([170.0, 80, 250]), guide, budget)

    monkeypatch.setattr(search, "HEURISTICS", [Textbook])
    monkeypatch.setattr(MasterProblem, "first_guess", lambda self, fallback, *_: fallback)
    result = distsp.solve("example:farmer", method, max_iterations=1)
    assert result.objective == pytest.approx(-108390) and result.phases["policy"] == "textbook"


def covering():
    """Covering d − Σx by pairs costs ⌈(d − Σx)/2⌉, so rounding the LP's bound up is exact."""
    first = distsp.StageArrays(cost=[0.3, 0.4, 0.7], upper=1, integer=True)
    needs = np.array([[3], [5], [6]])
    second = distsp.StageArrays(
        cost=[1], matrix=[[2]], link=[[1, 1, 1]], row_lower=needs, integer=True
    )
    return distsp.from_arrays([first, second])


@pytest.mark.parametrize("method", ["benders", "sddp"])
def test_a_kind_of_cut(method, monkeypatch):
    toy, truth = importlib.import_module("rounded_cuts").RoundedCuts, covering()._problem
    monkeypatch.setattr(cost_table, "MAX_DECISIONS", 1)
    monkeypatch.setattr(backward_pass, "CUT_GENERATORS", [])
    assert distsp.solve(covering(), method).bound < optimum_by_scipy(truth) - 0.1
    backward_pass.CUT_GENERATORS.append(toy)
    assert distsp.solve(covering(), method).bound == pytest.approx(optimum_by_scipy(truth))


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("benders", {}),
        ("benders", {"nested_risk": "cvar:0,0.5"}),
        ("sd", {"sample": 300}),
        ("sddp", {}),
        ("sqdp", {}),
    ],
)
def test_a_stabilisation(method, options, monkeypatch):
    toy, points = importlib.import_module("halfway").Halfway, []

    class Watched(toy):
        def point(self, centre, bound):
            points.append(super().point(centre, bound))
            return points[-1]

    monkeypatch.setattr(stabilisation, "STABILISATIONS", [Watched, *stabilisation.STABILISATIONS])
    result = distsp.solve("example:farmer", method, **options)
    assert len({point.state.tobytes() for point in points}) > 3
    if method == "sd":  # which solves a sample
        assert distsp.evaluate("example:farmer", result).objective < -0.97 * 108390
    else:
        assert result.objective == pytest.approx(-108390, rel=1e-4)
