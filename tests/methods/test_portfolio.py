"""`auto` ends at the optimum however its entrants take turns, fail or are cut short."""

import io
import json
import math
import time
from contextlib import suppress
from functools import partial
from itertools import pairwise

import h5py
import psutil
import pytest

import distsp
from distsp.errors import Breakdown
from distsp.examples.catalogue import build_example
from distsp.methods import ef
from distsp.methods.benders.benders import Benders
from distsp.methods.ef import WholeProgram
from distsp.methods.method import Progress
from distsp.parallel.communicator import Communicator
from distsp.portfolio import choice, portfolio
from distsp.portfolio.concurrent_solvers import ConcurrentSolvers
from distsp.portfolio.remote_search import solve_whole
from distsp.run import log
from distsp.run.driver import solve
from distsp.run.options import Options
from distsp.solvers import remote as remote
from distsp.solvers.backends import scip
from distsp.solvers.interface import SolverSettings
from distsp.solvers.remote import RemoteSolve
from distsp.timing import Timers
from tests.methods.test_tree_search import assert_ends_at
from tests.support.designs import expansion, network
from tests.support.hurried import hurried
from tests.support.modelled import lumpy, optimum_by_scipy, stage
from tests.support.running import HANG_SECONDS, ROOT, assert_brackets, context_of, python, solved

SUPPORT = ROOT / "tests" / "support"
HARD = 3, 12, 5, 8, 10  # a seed and sizes of `expansion`, which takes each solver many seconds


def logged(problem, **options):
    stream, comm = io.StringIO(), Communicator(Timers())
    with (shown := log.Log(stream)).ticking(comm.timers):
        return solve(problem, Options(**options), comm, shown), stream.getvalue()


def until(condition):
    end = time.monotonic() + HANG_SECONDS / 5
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.02)


def helpers():
    found = []
    for child in psutil.Process().children():
        with suppress(psutil.NoSuchProcess):  # it may end while it is being looked at
            if child.status() != "zombie" and "helper" in " ".join(child.cmdline()):
                found.append(child)
    return found


@pytest.fixture
def farmer(monkeypatch):
    """Its first guess is `benders`."""
    monkeypatch.setattr(choice, "TINY", 0)
    return build_example("farmer", {"scenarios": 60}, 0)


@pytest.mark.parametrize("problem", [network(3), lumpy(2), lumpy(4, stages=3)], ids=range(3))
def test_in_a_hurry_it_still_ends_at_the_optimum(problem):
    with hurried():
        assert_ends_at(optimum_by_scipy(problem), problem)
    until(lambda: not helpers())


def test_only_the_brief_try_gives_its_solver_a_limit(monkeypatch):
    limits, build = {}, portfolio.Candidate

    def noting(name, context, *rest):
        limits[name] = context.solver.deadline
        return build(name, context, *rest)

    monkeypatch.setattr(portfolio, "Candidate", noting)
    with hurried():
        assert solved(network(3)).status == "optimal"
    assert limits["ef"] < limits["benders"] == math.inf


def fail(*_):
    raise Breakdown("no luck")


@pytest.mark.parametrize(
    ("step", "told"),
    [
        (fail, "benders gives up: no luck"),
        (lambda _, state: (state, Progress(is_done=True)), "since benders has left a gap"),
        (lambda _, state: (time.sleep(0.01) or state, Progress()), "gets a turn, since benders"),
    ],
)
def test_another_goes_on_where_the_first_guess_does_not(farmer, monkeypatch, step, told):
    monkeypatch.setattr(Benders, "step", step)
    with hurried(0.05 if "turn" in told else 5.0):  # a slow start must not end its turn first
        result, text = logged(farmer)
    assert result.status == "optimal" and result.method != "benders" and told in text
    assert_brackets(result.summary(), optimum_by_scipy(farmer))


def test_with_a_limit_on_iterations_the_first_guess_runs_alone(farmer):
    with hurried(0.0):
        runs = [solved(farmer, method=it, max_iterations=3) for it in ("auto", "benders")]
    assert [it[:3] for it in runs[0].history] == [it[:3] for it in runs[1].history]


def test_without_helpers_the_first_rank_solves_the_extensive_form(farmer, monkeypatch):
    def refuse(*_):
        raise BlockingIOError("too many processes")

    monkeypatch.setattr(remote, "Helper", refuse)
    monkeypatch.setattr(Benders, "step", fail)
    monkeypatch.setattr(choice, "_rivals", lambda *_: ("ef",))
    result = solved(farmer)
    assert (result.status, result.method) == ("optimal", "ef")
    assert_brackets(result.summary(), optimum_by_scipy(farmer))


def test_verdicts_come_from_helpers_too():
    first = stage([1.0], upper=1, integer=True)
    second = stage([1.0], [[2.0]], [[2.0]], [[1.0], [3.0]], [[1.5], [3.5]], integer=True)
    with hurried(0.0):
        assert solved(distsp.from_arrays([first, second])._problem).status == "infeasible"


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_paused_search_uses_no_time_and_takes_a_policy_from_elsewhere(solver):
    whole = WholeProgram(problem := expansion(*HARD))
    given = solved(problem, method="ef", gap=0.1, time_limit=3).certificate
    call = partial(solve_whole, whole.program, run := SolverSettings(name=solver), False)
    search = RemoteSolve(lambda: call, solve_whole.__module__, run.timers)
    seen, see = [], search._see
    search._see = lambda news: (seen.append(news[1]), see(news))
    search.suggest(whole.solution_of(given.policy)[0])
    search.run_after(0.0)
    until(lambda: search.bound > -math.inf and min(seen) <= given.objective + 1e-6)
    assert search.bound <= given.objective
    search.run_after(math.inf)
    (helper,), seconds = helpers(), search.seconds
    until(lambda: helper.status() == "stopped")
    assert search.seconds == seconds
    search.close()
    until(lambda: not helpers())


def test_a_bound_that_a_policy_refutes_never_reaches_the_certificate():
    context = context_of(problem := network(3))
    context.certificate.offer_policy(solved(problem, method="ef").certificate.policy)
    concurrent = ConcurrentSolvers(context, ["highs"], print)
    for claim, bound in ((1.01, -math.inf), (0.9, 0.9)):
        concurrent._solve.bound = claim * context.certificate.objective
        concurrent.meet()
        concurrent.settle()
        assert context.certificate.bound == bound * context.certificate.objective


def test_nor_does_that_of_an_unfinished_search_with_a_big_m():
    concurrent = ConcurrentSolvers(context := context_of(network(3)), ["highs"], print)
    concurrent._solve.bound, concurrent._is_suspect = 1.0, True
    concurrent.meet()
    concurrent.settle()
    assert context.certificate.bound == -math.inf


@pytest.mark.parametrize("node", [1, 3])
def test_a_search_that_is_stopped_within_a_node_shows_no_bound_beyond_its_last(monkeypatch, node):
    def stop(self, event):
        if self.model.getNNodes() >= node and event.getType() & scip.EVENTS.LPSOLVED:
            self.model.setParam("limits/time", 0.0)

    bounds = []
    monkeypatch.setattr(scip._StopOnRequest, "eventexec", stop)
    monkeypatch.setattr(ef.Narrator, "see", lambda _, bound, *rest: bounds.append(bound))
    result, _ = logged(expansion(*HARD), method="ef", solver="scip")
    assert max(bounds) <= result.certificate.bound + 1e-3


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_ef_shows_its_solvers_figures_as_they_move(solver, monkeypatch):
    monkeypatch.setattr(log, "QUIET_SECONDS", 0.0)
    result, text = logged(expansion(*HARD), method="ef", solver=solver, time_limit=2)
    lines = [line for line in text.splitlines() if "the solver has bound" in line]
    bounds = [float(line.split("bound ")[1].split()[0].rstrip(",")) for line in lines]
    assert bounds and max(bounds) <= result.certificate.bound + 1e-3


@pytest.mark.slow
def test_a_reservoir_with_no_complete_recourse_gets_the_safe_release():
    """Of 110, the 19 months that may be dry need 5 each."""
    months = [stage([0.0, -1.0], [[1, 1]], None, -math.inf, 110, [0, 5], [200, 30])]
    for t in range(1, 20):
        rows = [[1, 1]], [[-1, 0]], -math.inf, [[0], [20]]
        months.append(stage([0.0, -(0.9**t)], *rows, [0, 5], [200, 30]))
    result = distsp.solve(distsp.from_arrays(months), time_limit=200)
    assert list(result.first_stage.values())[1] == pytest.approx(15)
    assert -0.9 * result.bound == pytest.approx(118.59, abs=0.05)


def hurried_summaries(commands, ranks):
    words = json.dumps([[*map(str, command), "--json"] for command in commands])
    done = python(
        "-m", "tests.support.hurried", SUPPORT / "in_turn.py", words, ranks=ranks, cwd=ROOT
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow), 4])
@pytest.mark.slow
def test_on_real_ranks(ranks):
    """On three, a method goes on beside the solvers. On four, they keep two for themselves."""
    cases = {
        (SUPPORT / "design_model.py", "-pseed=3", "-psizes=[7,20,2]"): network(3, 7, 20, 2),
        (SUPPORT / "lumpy_model.py", "-pseed=2"): lumpy(2),
        ("example:farmer",): build_example("farmer", {}, 0),
    }
    for summary, problem in zip(hurried_summaries(cases, ranks), cases.values(), strict=True):
        assert summary["status"] == "optimal" and summary["first_stage"]
        assert_brackets(summary, optimum_by_scipy(problem), 1e-6)


@pytest.mark.slow
def test_it_resumes_on_other_ranks_and_keeps_its_figures(tmp_path):
    model = SUPPORT / "design_model.py", "-pkind=expansion", "-pseed=3", "-psizes=[6,3,4,2]"
    command = *model, "--output", tmp_path / "run.h5", "--resume", "--gap"
    turns = (4, 0.3), (1, 0.03), (2, 1e-4)
    runs = [hurried_summaries([(*command, gap)], ranks)[0] for ranks, gap in turns]
    assert runs[-1]["status"] == "optimal"
    assert_brackets(runs[-1], optimum_by_scipy(expansion(3, 6, 3, 4, 2)), 1e-6)
    for before, after in pairwise(runs):
        assert before["bound"] <= after["bound"] <= after["objective"] <= before["objective"] + 1e-6
    with h5py.File(tmp_path / "run.h5") as file:
        assert len(file["history/bound"]) == runs[-1]["iterations"] + 1
