"""APH with a rank that is late. The rank is told so, so that no test depends on a clock."""

import json
import os
import time
from pathlib import Path

import h5py
import pytest

from tests.support.references import AIRCOND
from tests.support.running import assert_brackets, python

pytestmark = pytest.mark.slow

LATE_RANK = """
import os, signal, sys, time
from mpi4py import MPI
from distsp.cli.main import main
from distsp.methods.hedging.projective.dispatch import Dispatcher
from distsp.methods.hedging.projective.pace import Pace
from distsp.parallel.helper import Helper

event, lags, renew, ask, record = sys.argv[1], [], Dispatcher.renew, Helper.ask, Pace.record
is_late = MPI.COMM_WORLD.rank == 1

def recorded(self, *arguments):
    answer = renew(self, *arguments)
    lags.append(self._lag)
    return answer

def held_up(self, *arguments):
    ask(self, *arguments)
    print("helper", self._process.pid, file=sys.stderr)
    self._process.send_signal(signal.SIGKILL if event == "helper dies" else signal.SIGSTOP)
    if event.startswith("SIG"):
        os.kill(os.getpid(), getattr(signal, event))

def only_if_awaited(self, seconds, answer=Helper.answer):
    if seconds is None:
        self._process.send_signal(signal.SIGCONT)
        return answer(self, None)

def once_ready(self, is_ready=Helper.is_ready):
    while not is_ready(self):
        time.sleep(0.01)
    return True

if event == "slow":
    Pace.record = lambda self, _, solved: record(self, solved * (10 if is_late else 1), solved)
elif is_late:
    Pace.share, Dispatcher.renew = 0.99, recorded
    Helper.ask, Helper.answer, Helper.is_ready = held_up, only_if_awaited, once_ready
if event == "no helper":
    sys.executable = "no-such-python"
flags = "--method aph --bundle-size 1 --gap 1e-3 --max-lag 3 --json".split()
code = main(["example:aircond", *flags, *sys.argv[2:]])
if is_late:
    print("longest lag", max(lags, default=0), file=sys.stderr)
sys.exit(code)
"""


def run(event, *flags, exit_code=0):
    without_threads = {**os.environ, "MPI4PY_RC_THREAD_LEVEL": "single"}
    done = python("-c", LATE_RANK, event, *flags, ranks=3, env=without_threads)
    assert done.returncode == exit_code, done.stderr
    if exit_code == 0:
        summary = json.loads(done.stdout)
        assert summary["status"] == "optimal"
        assert_brackets(summary, AIRCOND["3,3,2"])
    return done.stderr


def assert_helper_has_ended(log):
    status = Path("/proc", log.split("helper ")[1].split()[0], "status")
    for _ in range(100):
        if not status.exists() or "zombie" in status.read_text():
            return
        time.sleep(0.05)
    pytest.fail("the helper outlived its rank")


def test_iterations_go_on_during_a_solve_but_no_further_than_the_lag():
    log = run("late", "--no-balance")
    assert "longest lag 3" in log
    assert_helper_has_ended(log)


def test_a_rank_that_cannot_start_a_helper_is_waited_for():
    log = run("no helper", "--no-balance")
    assert "could not start its solver process" in log
    assert "longest lag 0" in log


def test_a_lost_helper_ends_all_ranks():
    assert "solver process ended with code -9" in run("helper dies", "--no-balance", exit_code=1)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_during_a_solve_ends_all_ranks(name, tmp_path):
    log = run(name, "--no-balance", "--output", tmp_path / "run.h5", exit_code=75)
    assert "status     interrupted" in log
    assert_helper_has_ended(log)


def test_a_slow_rank_gives_bundles_away(tmp_path):
    run("slow", "--output", tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        solves = file["counts/solves"][:]
    assert 3 * solves[1] < min(solves[0], solves[2])
