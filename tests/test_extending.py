"""The toys of CONTRIBUTING.md, added from outside the package by one file and one line each."""

import importlib
import json
import re

import numpy as np
import pytest

import distsp
from distsp.cli.main import main
from distsp.cuts import backward_pass
from distsp.heuristics import search
from distsp.methods.registry import METHODS
from distsp.subproblems import cost_table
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


@pytest.mark.parametrize("method", ["ph", "fwph", "sdm-alm", "wait-and-see"])
def test_a_heuristic(method, monkeypatch):
    toy = importlib.import_module("build_everything").BuildEverything
    monkeypatch.setattr(search, "HEURISTICS", [toy])
    result = distsp.solve(DCAP, method, max_iterations=1)
    assert result.phases["policy"] == "build everything"
    assert min(result.first_stage.values()) >= 1


def test_a_kind_of_cut(monkeypatch):
    """Covering d − Σx by pairs costs ⌈(d − Σx)/2⌉, so rounding the LP's bound up is exact."""
    first = distsp.StageArrays(cost=[0.3, 0.4, 0.7], upper=1, integer=True)
    needs = np.array([[3], [5], [6]])
    second = distsp.StageArrays(
        cost=[1], matrix=[[2]], link=[[1, 1, 1]], row_lower=needs, integer=True
    )
    problem = distsp.from_arrays([first, second])
    toy, truth = importlib.import_module("rounded_cuts").RoundedCuts, distsp.solve(problem, "ef")
    monkeypatch.setattr(cost_table, "MAX_DECISIONS", 1)
    monkeypatch.setattr(backward_pass, "CUT_GENERATORS", [])
    assert distsp.solve(problem, "benders").bound < truth.objective - 0.1
    backward_pass.CUT_GENERATORS.append(toy)
    assert distsp.solve(problem, "benders").bound == pytest.approx(truth.objective)
