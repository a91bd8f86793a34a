"""Rare paths, and using a policy of cuts: its paths, its decisions and its fan charts."""

import csv

import numpy as np
import pytest

import distsp
from distsp.methods.sddp import inner
from tests.support import reservoir
from tests.support.running import summaries_of

OPTIMUM = 10 * 15 + 0.01 * sum(145 + (16 - 5) * t for t in range(30))


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    path, problem = tmp_path_factory.mktemp("policy") / "run.h5", reservoir.problem()
    return problem, distsp.solve(problem, output=path, paths=50), path


def test_the_first_stage_survives_the_driest_path(trained):
    result = trained[1]
    assert result.first_stage["release"] == pytest.approx(15)
    assert result.objective - 1e-6 <= OPTIMUM <= result.bound + 1e-6
    assert result.gap < 1e-3


@pytest.mark.slow
def test_recourse_that_is_not_proven_is_said_to_be_so(monkeypatch):
    monkeypatch.setattr(inner, "MOST_WIDTH", 0)
    for limit in (0, None):
        result = distsp.solve(reservoir.problem(22, 120), "sddp", paths=20, max_iterations=limit)
        assert result.objective is None and "not proven to have recourse" in result.cause
    assert result.first_stage["release"] == pytest.approx(15)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.long)])
def test_rare_paths_on_ranks(ranks, tmp_path):
    job, saved = (
        [reservoir.__file__, "-pmonths=22", "--method=sddp", "--paths=20"],
        ["--output", tmp_path / "run.h5"],
    )
    feasible = [*job, "-popening=120", *saved]
    commands = [*feasible, "--max-iterations=1"], [*feasible, "--resume"], [*job, "-popening=109"]
    _, resumed, dry = summaries_of(commands, ranks)
    assert resumed["first_stage"]["release"] == pytest.approx(15) and dry["status"] == "infeasible"


@pytest.mark.parametrize("unit", [1, 1e7])
def test_a_history_gives_values_and_marginal_values_in_the_users_units(unit):
    problem = reservoir.problem(4, 100, unit)
    history = [[0, 1, 0], [{"inflow": 7 * unit}, 0, {"inflow": unit}]]
    found = distsp.evaluate(problem, distsp.solve(problem, "sddp"), history=history, record="*")
    levels = np.array([[70, 65, 80, 75], [70, 72, 67, 63]]) * unit
    assert found.simulation.values("level") == pytest.approx(levels)
    assert found.costs == pytest.approx(300 * unit + 0.01 * levels.sum(axis=1))
    assert found.estimate is None
    for name in ("level", "balance"):
        worth = found.simulation.marginal_values(name)
        assert worth == pytest.approx(np.tile([np.nan, 0.03, 0.02, 0.01], (2, 1)), nan_ok=True)


def test_arrays_take_a_history_of_their_vectors():
    sale = distsp.StageArrays(cost=[-3], matrix=[[1]], link=[[-1]], row_upper=0, upper=[[2], [8]])
    problem = distsp.from_arrays([distsp.StageArrays(cost=[1]), sale])
    history = [[{"upper": [5]}], [{"upper": 9, "cost": [-4]}]]
    found = distsp.evaluate(problem, distsp.solve(problem, "sddp"), history=history)
    assert found.costs == pytest.approx([8 - 15, 8 - 32])


def test_one_decision_at_a_time(trained):
    policy = distsp.load_policy(trained[0], trained[2])
    second = policy.decide(2, policy.decide(1), outcome=1)
    assert second == pytest.approx({"level": 160, "release": 5})
    assert policy.decide(30, second, {"inflow": 3})["level"] == pytest.approx(158)
    for arguments, message in [
        ((30, {"level": 1}, 0), "no feasible decision"),
        ((2, {"levle": 1}, 0), "lacks level"),
        ((31, second, 0), "no stage 31"),
        ((2, second, 2), "no 2"),
        ((2, second, {"rain": 1}), "do not set rain"),
    ]:
        with pytest.raises(distsp.InputError, match=message):
            policy.decide(*arguments)


@pytest.mark.slow
def test_the_command_line_reads_a_history_and_writes_trajectories(trained, tmp_path):
    history, table = tmp_path / "years.csv", tmp_path / "paths.csv"
    history.write_text(
        "\ufeffDry years;;\r\nPath;Stage;INFLOW;Remarks\r\n"
        "1976;3;0;ok\r\n1976;2;1,0\r\n1977;2;9\r\n1977;3;2"
    )
    flags = ["--decision", trained[2], "--history", history, "--trajectories", table]
    summaries_of([["evaluate", reservoir.__file__, *flags]], ranks=2)
    rows = csv.DictReader(table.read_text().splitlines())
    levels = [
        float(row["value"]) for row in rows if (row["name"], row["kind"]) == ("level", "value")
    ]
    assert levels == pytest.approx([145, 141, 136, 145, 149, 146])


@pytest.mark.slow
def test_the_report_has_fan_charts(trained, tmp_path):
    distsp.solve(reservoir.problem(4), "ef", output=tmp_path / "tree.h5")
    distsp.report(trained[2], tmp_path / "tree.h5", output=tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert page.count(": level</h3>") == 2 and page.count(">marginal value<") == 1
