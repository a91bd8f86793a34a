"""However a run is stopped, and whatever runs beside it, what it has found is kept."""

import json
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest

import distsp
from distsp import interrupts
from distsp.formats.output import Output
from distsp.programs.batch import Programs
from distsp.run.log import HEADER
from distsp.solvers.backends import highs
from distsp.solvers.interface import NO_LIMITS, SolverSettings, Status
from distsp.sparse import SparseStack
from tests.support.jobs import LONG_RUNS, saved, started
from tests.support.running import python

pytestmark = pytest.mark.usefixtures("hangups")
FARMER = -108390
SWEEP = """
import os, signal, sys, distsp
if "handler" in sys.argv:
    signal.signal(signal.SIGTERM, lambda *_: print("handled", os.listdir()))
def stop(step):
    if step.iteration == 1 and os.environ.get("PMI_RANK", "1") == "1":
        os.kill(os.getpid(), getattr(signal, sys.argv[1]))
for case in range(2):
    farm = distsp.load("example:farmer", scenarios=30)
    found = distsp.solve(farm, "ph", bundle_size=1, callback=None if case else stop)
    print(case, found.status, flush=True)
"""


def files():
    return sorted(it.name for it in Path().iterdir())


def launch(*arguments, **keywords):
    command = [sys.executable, "-m", "distsp", *LONG_RUNS["ph"], *arguments]
    streams = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    run = subprocess.Popen(command, text=True, **streams, **keywords)
    next(line for line in (run.stderr if "--json" in arguments else run.stdout) if HEADER in line)
    return run


def write(output, text):
    with output.replacing() as draft:
        draft.write_text(text)


def test_writers_of_one_name_each_keep_a_file(in_scratch, capsys):
    outputs = [Output.checked(Path("run.h5"), False) for _ in range(8)]
    with ThreadPoolExecutor(8) as pool:
        for turn in range(3):
            list(pool.map(write, outputs, (f"{k} {turn}" + "." * k for k in range(8))))
    assert len(files()) == 8
    assert [it.path.read_text()[:3] for it in outputs] == [f"{k} 2" for k in range(8)]
    assert capsys.readouterr().err.count("another process has written run.h5") == 7


def test_of_two_that_resume_one_file_the_later_saves_beside_it(in_scratch):
    Path("run.h5").write_text("earlier")
    first, second = Output(Path("run.h5")), Output(Path("run.h5"))
    for output in (first, second):
        output.take_over()
    write(first, "the first's")
    write(second, "the second's")
    texts = {path.name: path.read_text() for path in in_scratch.iterdir()}
    assert texts == {"run.h5": "the first's", "run-2.h5": "the second's"}


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_file_that_appears_during_a_run_is_replaced_only_if_told(in_scratch, overwrite):
    def intrude(_):
        Path("run.h5").write_text("another's")

    distsp.solve("example:farmer", "ph", output="run.h5", overwrite=overwrite, callback=intrude)
    assert saved("run.h5" if overwrite else "run-2.h5")[0]["status"] == "optimal"
    assert overwrite or Path("run.h5").read_text() == "another's"


@pytest.mark.slow
def test_runs_that_are_stopped_together_are_each_saved(in_scratch):
    runs = [launch("-p", f"branching=10,5,5,{k}") for k in (2, 3, 4)]
    for run in runs:
        run.terminate()
    names = [run.communicate()[0].split()[-2] for run in runs]
    assert sorted(names) == files() == [f"interrupted-{k}.h5" for k in (1, 2, 3)]
    assert [saved(name)[0]["scenarios"] for name in names] == [500, 750, 1000]


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--output run.h5", "", "--json --max-iterations 3"])
def test_a_run_whose_output_is_closed_saves(in_scratch, flags):
    run = launch(*flags.split())
    run.stdout.close()
    told, name = run.stderr.read(), "run.h5" if "--output" in flags else "interrupted-1.h5"
    assert (run.wait(), files()) == (75, [name])
    assert f"--output {name} --resume" in told and "Error" not in told
    assert saved(name)[0]["bound"] is not None


@pytest.mark.slow
@pytest.mark.parametrize("is_nohup", [False, True])
def test_a_hang_up_saves_unless_it_is_ignored(in_scratch, is_nohup):
    ignore = (lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)) if is_nohup else None
    run = launch("--json", "--time-limit", "4", preexec_fn=ignore)
    run.send_signal(signal.SIGHUP)
    status = json.loads(run.communicate()[0])["status"]
    expected = ("time_limit", 0, []) if is_nohup else ("interrupted", 75, ["interrupted-1.h5"])
    assert (status, run.returncode, files()) == expected


@pytest.mark.slow
def test_a_hang_up_of_one_rank_saves_the_run(tmp_path):
    with started(tmp_path, *LONG_RUNS["ph"]) as job:
        job.wait_until_solving()
        job.send(signal.SIGHUP, job.ranks()[-1:])
        assert job.end() == 75
    assert saved(tmp_path / "interrupted-1.h5")[0]["status"] == "interrupted"


@pytest.mark.slow
@pytest.mark.parametrize(("name", "ranks"), [("SIGTERM", 1), ("SIGHUP", 1), ("SIGTERM", 2)])
def test_a_script_starts_no_solve_after_it_is_told_to_end(in_scratch, name, ranks):
    done = python("-c", SWEEP, name, ranks=ranks)
    assert (done.returncode, done.stdout.count("interrupted")) == (75, ranks), done.stderr
    assert "optimal" not in done.stdout
    assert saved("interrupted-1.h5")[0]["status"] == "interrupted"


@pytest.mark.slow
@pytest.mark.parametrize("words", [["SIGTERM", "handler"], ["SIGUSR1"], ["SIGINT"]])
def test_a_script_goes_on_after_a_signal_that_is_its_own_business(in_scratch, words):
    lines = ["handled ['interrupted-1.h5']"] * ("handler" in words)
    done = python("-c", SWEEP, *words)
    assert done.stdout.splitlines() == [*lines, "0 interrupted", "1 optimal"], done.stderr


def test_a_callback_that_fails_does_not_lose_the_run(in_scratch):
    with pytest.raises(ZeroDivisionError):
        farm = distsp.load("example:farmer", scenarios=30)
        distsp.solve(farm, "ph", output="run.h5", callback=lambda it: 1 / (it.iteration - 1) > 9)
    assert saved("run.h5")[0]["iterations"] == 1


def test_a_recall_stops_only_the_run_of_its_own_thread():
    def recalled_meanwhile(solving):
        with interrupts.one_run(), interrupts.cancelled_when(lambda: True):
            while not solving.done():
                time.sleep(0.01)

    with ThreadPoolExecutor(2) as pool:
        solving = pool.submit(distsp.solve, distsp.load("example:farmer", scenarios=30), "ph")
        pool.submit(recalled_meanwhile, solving)
    assert solving.result().status == "optimal"


@pytest.mark.slow
def test_solves_in_threads_give_what_they_give_alone():
    def solve(k):
        if k % 2:
            return distsp.solve(distsp.load("example:sslp", scenarios=8, clients=8))
        return distsp.solve("example:aircond", "ph")

    alone = [solve(k).objective for k in range(2)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solve, range(12)))
    assert {it.status for it in together} == {"optimal"}
    assert [it.objective for it in together] == pytest.approx(alone * 6, rel=2e-4)


def test_highs_solves_again_after_it_was_stopped():
    weights, n = np.random.default_rng(1).integers(1, 100, (4, 25)).astype(float), 25
    matrix = (*np.indices(weights.shape).reshape(2, -1), weights.reshape(1, -1))
    knapsack = Programs(
        1,
        -weights.sum(axis=0)[None] - np.arange(n),
        np.zeros((1, n)),
        np.ones((1, n)),
        np.full((1, 4), -np.inf),
        weights.sum(axis=1)[None] / 4,
        SparseStack.from_entries(weights.shape, matrix),
        SparseStack.from_entries((n, n)),
        np.zeros((1, 1)),
        np.ones(n, bool),
    )
    library, looks = highs.HighsBackend(SolverSettings(), highs.PLAIN), iter(range(10**6))
    with interrupts.cancelled_when(lambda: next(looks) >= 3):
        assert library.solve(knapsack, np.arange(1), NO_LIMITS).status[0] == Status.STOPPED
    assert library.solve(knapsack, np.arange(1), NO_LIMITS).status[0] == Status.OPTIMAL


def test_a_run_file_is_resumed_while_the_user_has_it_open(in_scratch):
    distsp.solve("example:farmer", "ef", output="run.h5")
    with h5py.File("run.h5"):
        again = distsp.solve("example:farmer", "ef", output="run.h5", resume=True)
    assert again.objective == pytest.approx(FARMER)
    assert files() == ["run.h5"]


def assert_survives_pickling(result):
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
    assert repr(copy) == repr(result)
    if result.estimate or result.objective is None:
        return
    assert copy.scenario_names == result.scenario_names
    assert copy.costs.tolist() == result.costs.tolist()
    assert copy.probabilities.tolist() == result.probabilities.tolist()
    assert copy.scenario(1) == result.scenario(1)
    assert copy.to_pandas().equals(result.to_pandas())
    if result._duals:
        assert copy.to_pandas(duals=True).equals(result.to_pandas(duals=True))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("example:farmer", {"duals": True, "cvar": (0.5, 0.9)}),
        ("example:farmer", {"maximize": True, "sample": 5}),
        ("example:farmer", {"method": "sddp"}),
        ("example:aircond", {"method": "ef", "reduce": 3}),
    ],
)
def test_a_result_can_be_pickled(name, options):
    assert_survives_pickling(distsp.solve(name, **options))


def test_a_result_of_a_users_function_can_be_pickled_and_used_again():
    import pyomo.environ as pyo

    def build(demand):
        model = pyo.ConcreteModel()
        model.order, model.short = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, None))
        model.cover = pyo.Constraint(expr=model.order + model.short >= demand())
        model.cost = pyo.Objective(expr=model.order + 3 * model.short)
        return distsp.Scenario(model, [[model.order]])

    problem = distsp.from_scenarios(build, {"low": lambda: 2, "high": lambda: 6})
    assert_survives_pickling(result := distsp.solve(problem, duals=True))
    judged = distsp.evaluate(problem, pickle.loads(pickle.dumps(result)))
    assert pickle.loads(pickle.dumps(judged)).objective == pytest.approx(6)


def test_figures_of_a_sample_are_marked():
    for sample in (None, 4):
        result = distsp.solve("example:farmer", sample=sample)
        judged = distsp.evaluate("example:farmer", result, sample=sample)
        assert result.sampled is judged.sampled is judged.summary()["sampled"] is bool(sample)
