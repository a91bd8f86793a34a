"""Gurobi's seats are shared out, told of and returned."""

import json
import os

import pytest

from distsp.examples.catalogue import build_example
from tests.support.running import ROOT, assert_brackets, optimum, python

pytest.importorskip("gurobipy")
JOB = "example:dcap", "-pscenarios=9", "--max-iterations=1", "--json"


def launch(folder, seats, *arguments, code=0):
    """The output, the log, and how many ranks solved anything with Gurobi."""
    for number in range(seats):
        (folder / f"{number}.seat").touch()
    script, variables = ROOT / "tests/support/floating_licence.py", {"SEATS": str(folder)}
    done = python(script, "distsp", *arguments, ranks=3, env=os.environ | variables)
    assert done.returncode == code and "Traceback" not in done.stderr, done.stderr
    return done.stdout, done.stderr, len(list((folder / "solved").iterdir()))


@pytest.mark.parametrize(
    ("seats", "flags", "users", "told"),
    [
        (
            2,
            "--method=sdm-alm --no-shortcuts",
            2,
            "2 of 3 rank(s); refused (no token is left) on 1 rank(s)",
        ),
        pytest.param(
            3,
            "--method=sdm-alm --no-shortcuts --solver=gurobi --gurobi-seats=1",
            1,
            "1 of 3 rank(s); the free",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            0, "--method=sdm-alm --no-shortcuts", 0, "refused (no token", marks=pytest.mark.slow
        ),
        pytest.param(
            3, "--method=sdm-alm --no-shortcuts --gurobi-seats=0", 0, "", marks=pytest.mark.slow
        ),
        pytest.param(3, "--method=ef", 1, "1 of 3 rank(s)\n", marks=pytest.mark.slow),
    ],
)
def test_ranks_without_a_seat_use_the_free_solvers(tmp_path, seats, flags, users, told):
    output, log, solving = launch(tmp_path, seats, *JOB, *flags.split())
    assert solving == users and told in log
    assert_brackets(json.loads(output), optimum(build_example("dcap", {"scenarios": 9}, 0)), 1e-6)


@pytest.mark.slow
def test_a_seat_is_left_for_the_helper(tmp_path):
    _, log, _ = launch(tmp_path, 2, "example:dcap", "-pscenarios=9", "--json", "--gap=0.01")
    assert "a seat on 1 of 3 rank(s), and one for a helper" in log


@pytest.mark.slow
def test_the_named_solver_needs_one_seat(tmp_path):
    assert "no token is left" in launch(tmp_path, 0, *JOB, "--solver=gurobi", code=2)[1]


def test_doctor_asks_on_all_ranks(tmp_path):
    told = json.loads(launch(tmp_path, 2, "doctor", "--json")[0])["gurobi"]
    assert "licensed on 2 rank(s)" in told and "(no token is left) on 1 rank(s)" in told
