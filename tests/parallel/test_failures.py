"""Whatever goes wrong, and under every method, the whole job ends and leaves nothing running."""

import signal

import pytest

from tests.support.jobs import LONG_RUNS, saved, started

pytestmark = pytest.mark.slow

# The first rank alone fails in a solve, since it is the one rank that every method uses.
FAILING = """
import sys
from mpi4py import MPI
from distsp.cli.main import main
from distsp.solvers.interface import Solutions, Status
from distsp.solvers.solver import Solver

def attempt(self, route, programs, *arguments):
    if sys.argv[1] == "exception":
        raise RuntimeError("made to fail")
    solutions = Solutions.unsolved(programs)
    solutions.status[:] = Status.FAILED
    return solutions

if MPI.COMM_WORLD.rank == 0:
    Solver._attempt = attempt
sys.exit(main(sys.argv[2:]))
"""
# On one working rank, in blocking collectives, and in polled ones.
EACH_WAY_OF_WAITING = ["ef", "benders", "aph"]
EACH_METHOD = pytest.mark.parametrize("method", LONG_RUNS)


@pytest.mark.parametrize(
    ("method", "kind", "cause"),
    [(method, "solver", "no route") for method in LONG_RUNS if method != "dr"]
    + [(method, "exception", "made to fail") for method in EACH_WAY_OF_WAITING],
)
def test_a_failure_on_one_rank(tmp_path, method, kind, cause):
    alone = ["--solver=highs"] * (method == "ef")  # or else helper processes would take over
    with started(tmp_path, kind, *LONG_RUNS[method], *alone, program=("-c", FAILING)) as job:
        assert job.end() != 0
        assert job.log.count("distsp: ") - job.log.count("distsp: warning") == 1
        assert cause in job.log


@pytest.mark.parametrize("method", EACH_WAY_OF_WAITING)
def test_a_killed_rank(tmp_path, method):
    with started(tmp_path, *LONG_RUNS[method]) as job:
        job.wait_until_solving()
        job.send(signal.SIGKILL, [max(job.ranks())])
        assert job.end() != 0


@EACH_METHOD
def test_ctrl_c_at_the_launcher(tmp_path, method):
    with started(tmp_path, *LONG_RUNS[method]) as job:
        job.wait_until_solving()
        job.process.send_signal(signal.SIGINT)
        assert job.end() != 0


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_to_one_rank_saves_even_with_no_output(tmp_path, number):
    with started(tmp_path, *LONG_RUNS["ph"]) as job:
        job.wait_until_solving()
        job.send(number, [max(job.ranks())])
        assert job.end() == 75
        assert "--output interrupted-1.h5 --resume" in job.log
    assert saved(tmp_path / "interrupted-1.h5")[0]["status"] == "interrupted"
