"""What only shows on real ranks."""

import json

import pytest

from tests.support.running import ROOT, distsp, python

FAIL_IN_STEP = """
import sys
from mpi4py import MPI
from distsp.cli.main import main
from distsp.methods.hedging.ph import ProgressiveHedging

def step(self, state):
    raise RuntimeError("made to fail")

if str(MPI.COMM_WORLD.rank) in sys.argv[1]:
    ProgressiveHedging.step = step
sys.exit(main(["example:aircond", "--method", "ph", "--bundle-size", "1"]))
"""
WITHOUT_MPI = """
import os, sys
os.environ["MPI4PY_LIBMPI"] = "no-such-library.so"
from distsp.cli.main import main
sys.exit(main(["example:farmer", "--method", "ph", "--json"]))
"""
DISAGREEING_RANKS = """
import sys
from distsp.certificate.appraisal import appraise
from distsp.certificate.policy import Policy
from distsp.examples.farmer import farmer
from distsp.parallel.launch import connect
from distsp.timing import Timers

comm, problem = connect(Timers()), farmer()
policy = Policy.blank(problem, range(comm.rank, comm.rank + 1))
policy.decisions[0][:] = float(sys.argv[1]) * (comm.rank == 2)
policy.decisions[1][:] = [200, 240, 0, 0, 0, 0]
cost = appraise(problem, policy, comm).cost
if comm.is_first:
    print(cost)
"""
COUNT_COLLECTIVES = """
import sys
from distsp.subproblems.bundles import Bundles
from distsp.examples.aircond import aircond
from distsp.parallel.launch import connect
from distsp.solvers.interface import SolverSettings
from distsp.timing import Timers

comm = connect(Timers())
reduce, groups = comm.reduce_in_groups, []
for width in (2, 40):
    bundles = Bundles(aircond((2, width, 3)), 1, comm, SolverSettings())
    comm.reduce_in_groups = lambda sent, how: (groups.append(list(sent)), reduce(sent, how))
    bundles.consensus.mean(bundles.zeros())
    comm.reduce_in_groups = reduce
if comm.rank == 3:
    print(groups)
"""
THREADS = """
import sys
from distsp.cli.main import main
main(["example:farmer", *sys.argv[1:]])
from threadpoolctl import threadpool_info
print({pool["num_threads"] for pool in threadpool_info()})
"""


@pytest.mark.parametrize("failing", ["0", "2", "12", "012"])
@pytest.mark.slow
def test_an_exception_ends_all_ranks_with_one_message(failing):
    done = python("-c", FAIL_IN_STEP, failing, ranks=3)
    assert done.returncode == 1
    assert (
        done.stderr.count("RuntimeError: made to fail")
        == done.stderr.count("distsp: internal")
        == 1
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ["absent.cor"],
        ["example:farmer", "--gap", "x"],
        ["example:farmer", "--maximize", "-p", "x=1"],
    ],
)
def test_bad_input_is_told_once(arguments):
    done = distsp(*arguments, ranks=3)
    assert (done.returncode, done.stdout, done.stderr.count("distsp:")) == (2, "", 1)
    assert "Traceback" not in done.stderr


def test_help_is_printed_once(in_scratch):
    done = distsp(ranks=3)
    assert (done.returncode, done.stdout.count("usage:")) == (0, 1)


def test_one_process_needs_no_mpi_library():
    assert json.loads(python("-c", WITHOUT_MPI).stdout)["status"] == "optimal"
    done = python("-c", WITHOUT_MPI, ranks=2)
    assert (done.returncode, done.stderr.count("MPI did not load")) == (2, 1)


@pytest.mark.parametrize(("difference", "cost"), [(0, 98000), (1e-12, float("inf"))])
def test_a_policy_must_be_the_same_on_all_ranks(difference, cost):
    done = python("-c", DISAGREEING_RANKS, difference, ranks=3, cwd=ROOT)
    assert float(done.stdout) == pytest.approx(cost)


def test_a_node_is_reduced_among_its_own_ranks_whatever_the_size_of_the_tree():
    done = python("-c", COUNT_COLLECTIVES, ranks=4)
    assert done.stdout.strip() == "[[(0, 3), (2, 3)], [(0, 3), (2, 3)]]"


def test_blas_has_one_thread_whatever_the_environment_says(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    assert python("-c", THREADS).stdout.splitlines()[-1] == "{1}"
