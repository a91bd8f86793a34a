"""Teams change their sizes by what pays, and lose no node, bound or policy when they do."""

import json
import os
from types import SimpleNamespace

import numpy as np
import pytest

import distsp
from distsp.examples.catalogue import build_example
from distsp.methods.branching import teams
from distsp.methods.branching.pace import Pace
from distsp.methods.branching.teams import divisions_of
from distsp.parallel.communicator import Communicator
from distsp.timing import Timers
from tests.methods.test_tree_search import KNAPSACKS, MODEL
from tests.support.modelled import lumpy, optimum_by_scipy
from tests.support.running import ROOT, assert_brackets, context_of, python, summary_of

COUNTS = [1, 2, 4, 8, 16]
SMALLER = KNAPSACKS.replace("45", "28")
# The same in mixed units, with recourse that is scarce and a penalty for what it leaves.
WILD = f"""{SMALLER}
from dataclasses import replace
tame = [first, replace(second, upper=[40, 40])]
rows, columns, own = np.array([1e-3, 1e5]), np.array([1e4, 1e-2]), np.logspace(-3, 5, 6)
problem = distsp.from_arrays([
    distsp.StageArrays(
        cost=COST * first.cost, matrix=sizes * own[:, None], row_lower=first.row_lower * own,
        upper=1, integer=True,
    ),
    distsp.StageArrays(
        cost=COST * np.r_[1 / columns, 1e9, 1e9],
        matrix=np.hstack([np.diag(rows / columns), np.diag(rows)]),
        link=links * rows[:, None], row_lower=99 * rows, upper=np.r_[40 * columns, np.inf, np.inf],
    ),
])
"""


def restless(commands, ranks, **variables):
    words = json.dumps([[*map(str, command), "--json"] for command in commands])
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **variables}
    done = python("-m", "tests.support.restless_teams", words, ranks=ranks, env=environment)
    return done, json.loads(done.stdout or "[]")


def knapsacks(folder):
    """A model whose search takes many nodes, and its optimum."""
    (model := folder / "knapsacks.py").write_text(SMALLER)
    exec(SMALLER, names := {})
    return model, optimum_by_scipy(names["problem"]._problem)


@pytest.mark.parametrize("ranks", [3, pytest.param(7, marks=pytest.mark.long)])
@pytest.mark.slow
def test_teams_that_keep_changing_end_at_the_optimum(ranks, tmp_path):
    model, truth = knapsacks(tmp_path)
    commands = [[model, "--method=benders"], [MODEL, "--method=bb", "-pseed=3"]]
    commands.append(["example:dcap", "-pscenarios=8", "--method=bb"])
    dcap = build_example("dcap", {"scenarios": 8}, 0)
    done, summaries = restless(commands, ranks)
    assert done.returncode == 0, done.stderr
    truths = truth, optimum_by_scipy(lumpy(3)), optimum_by_scipy(dcap)
    for summary, own in zip(summaries, truths, strict=True):
        assert summary["status"] == "optimal"
        assert_brackets(summary, own, tolerance=1e-6)
    assert summaries[0]["iterations"] > 8


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.slow
def test_they_do_so_with_penalties_and_mixed_units(ranks, tmp_path):
    units, commands = (1e-3, 1e5), []
    for unit in units:
        (model := tmp_path / f"wild{len(commands)}.py").write_text(f"COST = {unit}{WILD}")
        commands.append([model, "--method=benders"])
    exec(model.read_text(), names := {})
    truth = optimum_by_scipy(distsp.from_arrays(names["tame"])._problem)
    done, summaries = restless(commands, ranks)
    assert done.returncode == 0, done.stderr
    for summary, unit in zip(summaries, units, strict=True):
        assert summary["status"] == "optimal"
        assert summary["iterations"] > 8
        assert_brackets(summary, unit * truth, tolerance=1e-6)


@pytest.mark.slow
def test_a_team_whose_time_ends_as_it_takes_nodes_keeps_them_and_stops_all(tmp_path):
    model, truth = knapsacks(tmp_path)
    command = model, "--method=benders", "--time-limit=100"
    done, (summary,) = restless([command], 2, FAILING_RANK="1")
    assert summary["status"] == "time_limit", done.stderr
    assert summary["bound"] < truth * (1 - 1e-4)


def test_a_bound_reaches_the_spare_ranks_with_its_policy():
    """Three scenarios leave two of five ranks to the concurrent solvers."""
    summary = summary_of("example:farmer", ranks=5)
    assert (summary["status"], summary["iterations"]) == ("optimal", 0)


def divided(ranks, shares, **settings):
    context = context_of(build_example("farmer", {}, 0), **settings)
    return divisions_of(context._replace(comm=SimpleNamespace(size=ranks)), shares)


def test_each_division_halves_the_one_before():
    assert divided(5, 100) == [[0], [0, 3], [0, 2, 3, 4], [0, 1, 2, 3, 4]]
    assert divided(6, 2) == [[0, 2, 4], [0, 1, 2, 3, 4, 5]]
    assert divided(5, 100, follows_clock=False) == [[0]]


def test_teams_stay_large_enough_to_hold_the_problem(monkeypatch):
    entries = build_example("farmer", {}, 0).total(lambda stage: len(stage.matrix.rows))
    monkeypatch.setattr(teams, "MOST_ENTRIES", entries // 3)
    assert divided(16, 100)[-1] == [0, 4, 8, 12]


def paced(monkeypatch, solving, advances=5, first=1.0):
    """One team's advances of a second each, of which that share went on the scenarios."""
    now, explorer = [0.0], SimpleNamespace(solver_seconds=0.0, is_suspended=False)
    monkeypatch.setattr("distsp.clock.now", lambda: now[0])
    pace = Pace(Communicator(Timers()))
    for seconds in [first, *np.ones(advances)]:

        def advance(seconds=seconds):
            now[0] += seconds
            explorer.solver_seconds += solving * seconds

        explorer.advance = advance
        pace.advance(explorer)
    pace.agree()
    return pace


@pytest.mark.parametrize(
    ("solving", "nodes", "count"), [(0.0, 100, 16), (0.0, 1, 1), (0.2, 4, 4), (0.99, 100, 1)]
)
def test_teams_are_halved_only_as_that_pays(solving, nodes, count, monkeypatch):
    assert COUNTS[paced(monkeypatch, solving).best_division(COUNTS, 0, nodes)] == count


def test_teams_stay_while_a_restart_would_cost_more_than_they_have_lost(monkeypatch):
    assert paced(monkeypatch, 0.0, advances=2, first=100).best_division([1, 2], 0, 100) == 0
    assert paced(monkeypatch, 0.0, advances=30, first=100).best_division([1, 2], 0, 100) == 1
