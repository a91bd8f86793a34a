"""The first rank's own solves, beside the others' subproblems."""

import json

import pytest

from tests.support.running import ROOT, assert_brackets, python

# Each side solve is held back until the ranks have asked for it twice, whatever the timing.
SCRIPT = """
import json, threading
import distsp
from mpi4py import MPI
from distsp.solvers import side_solve
from distsp.solvers.side_solve import SideSolve

side_solve.LONG_WAIT = 0.0
solve, is_over = SideSolve._solve, SideSolve.is_over
counts = {"went on": 0}

def release_of(side):
    return vars(side).setdefault("release", threading.Event())

def held_back(self, *arguments):
    if threading.current_thread() is not threading.main_thread():
        while not (release_of(self).wait(0.01) or self._is_dropped):
            pass
    solve(self, *arguments)

def counted(self, waits):
    if waits or getattr(self, "was_asked", False):
        release_of(self).set()
    self.was_asked, answer = True, is_over(self, waits)
    counts["went on"] += not answer
    return answer

SideSolve._solve, SideSolve.is_over = held_back, counted
cases = [
    (distsp.load("example:dcap", scenarios=6), "sdm-alm", {"max_iterations": 6}),
    (distsp.load("example:farmer", scenarios=4000), "auto", {"gap": 1e-2}),
    (distsp.load("example:farmer", scenarios=4000), "auto", {"gap": 1e-2, "balance": False}),
]
found = []
for problem, method, options in cases:
    result = distsp.solve(problem, method, **options)
    seen = {name: MPI.COMM_WORLD.allreduce(counts.pop(name)) for name in list(counts)}
    seen |= {name: getattr(result, name) for name in ("sense", "bound", "objective")}
    found.append(seen | {"truth": distsp.solve(problem, "ef", 1e-9).objective})
    counts |= {"went on": 0}
    assert threading.active_count() == 1 or all(it.daemon for it in threading.enumerate()[1:])
if not MPI.COMM_WORLD.rank:
    print(json.dumps(found))
"""


@pytest.mark.slow
def test_the_ranks_go_on_and_the_certificate_holds():
    done = python("-c", SCRIPT, ranks=2, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    neighbourhood, mean_value, plain = found = json.loads(done.stdout)
    for summary in found:
        assert_brackets(summary, summary["truth"])
    assert neighbourhood["went on"] and mean_value["went on"]
    assert not plain["went on"]
