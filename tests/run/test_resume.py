import json
import random
import signal
import time
from dataclasses import replace

import h5py
import numpy as np
import pytest

from distsp.cli.main import main
from distsp.examples.aircond import aircond
from distsp.examples.catalogue import build_example
from distsp.parallel.communicator import Communicator
from distsp.problem.fingerprint import fingerprint_share, fingerprint_text
from distsp.run.checkpoints import Checkpoints
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.timing import Timers
from tests.support.jobs import LONG_RUNS, saved, started
from tests.support.random_trees import random_problem
from tests.support.references import AIRCOND, SIMPLEX_QP
from tests.support.running import assert_brackets, optimum, python, summaries_of
from tests.support.slurm import wait_for

TREE = "example:aircond -p branching=10,5,5,4 --gap 1e-5 --method"
DCAP, SSLP = "example:dcap -p scenarios=12 --gap 1e-2 --method", "example:sslp --method"
RUNS = [
    f"{TREE} ef",
    f"{TREE} ph --rho 0.05",
    f"{TREE} ph --bundle-size 10",
    f"{TREE} aph --bundle-size 10 --dispatch 0.5",
    "example:aircond --gap 1e-5 --method benders",
    "example:aircond --gap 1e-5 --method dr",
    "example:aircond --gap 1e-5 --method dynamic",
    "example:simplex-qp --gap 1e-6 --method sddp",
    "example:farmer -p scenarios=12 --gap 1e-6 --method ipm",
    f"{DCAP} ph",
    f"{DCAP} fwph",
    f"{DCAP} sdm-alm",
    f"{DCAP} bb",
    f"{SSLP} sdm-alm --rho 1 --adapt-rho -p scenarios=12",
]
FULL_DISK = """
import resource, sys
from distsp.cli.main import main
from mpi4py import MPI

resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
sys.exit(main(sys.argv[2:]))
"""


def truth_of(run):
    name = run.split()[0].removeprefix("example:")
    known = {
        "aircond": AIRCOND["10,5,5,4" if TREE in run else "3,3,2"],
        "simplex-qp": SIMPLEX_QP[3, 10, 3, 100],
    }
    return known.get(name) or optimum(build_example(name, {"scenarios": 12}, 0))


def in_process(problem, path, **values):
    options, comm = Options(output=path, resume=True, **values), Communicator(Timers())
    checkpoints = Checkpoints(problem, options, {}, comm)
    result = solve(problem, options, comm, Log(None), checkpoints)
    checkpoints.write(result)
    return result


@pytest.mark.slow
def test_runs_stopped_on_2_ranks_end_on_3_with_no_bound_lost(tmp_path):
    commands = [
        [*run.split(), "--resume", "--output", tmp_path / f"{k}.h5"] for k, run in enumerate(RUNS)
    ]
    stopped = summaries_of([[*command, "--max-iterations", 2] for command in commands], ranks=2)
    earlier = [saved(command[-1])[1] for command in commands]
    ended = summaries_of(commands, ranks=3)
    assert {summary["method"] for summary in stopped if summary["status"] == "iteration_limit"} == {
        "ph",
        "aph",
        "fwph",
        "sdm-alm",
        "bb",
        "benders",
        "sddp",
        "dr",
        "dynamic",
        "ipm",
    }
    for run, command, before, summary in zip(RUNS, commands, earlier, ended, strict=True):
        bounds, truth = saved(command[-1])[1], truth_of(run)
        assert bounds[: len(before) - 1] == before[:-1] and bounds[len(before) - 1] >= before[-1]
        assert bounds == sorted(bounds)
        assert summary["status"] == "optimal" or (DCAP in run and summary["status"] == "converged")
        assert summary["objective"] == pytest.approx(truth, rel=1e-2 if DCAP in run else 1e-4)
        assert_brackets(summary, truth)


@pytest.mark.slow
def test_sd_goes_on_where_it_stopped_on_other_ranks(tmp_path):
    command = ["example:assembly", "--method", "sd", "--sample", 2000]
    resumed = [*command, "--resume", "--output", tmp_path / "run.h5"]
    summaries_of([[*resumed, "--max-iterations", 5]], ranks=2)
    parts, whole = summaries_of([resumed, command], ranks=1)
    assert parts["first_stage"] == pytest.approx(whole["first_stage"], abs=1e-4)


def test_plain_ph_goes_on_exactly_where_it_stopped(tmp_path):
    options = {"method": "ph", "rho": 0.05, "bundle_size": 1, "gap": 0.0}
    whole = in_process(aircond(), tmp_path / "whole.h5", max_iterations=9, **options)
    in_process(aircond(), tmp_path / "parts.h5", max_iterations=4, **options)
    parts = in_process(aircond(), tmp_path / "parts.h5", max_iterations=9, **options)
    assert parts.history[-1].primal_residual == pytest.approx(whole.history[-1].primal_residual)


@pytest.mark.parametrize(
    ("problem", "options", "kept"),
    [
        (random_problem(8)[0], {"method": "ph", "bundle_size": 1}, "cuts"),
        (aircond(), {"method": "benders"}, "cuts"),
        (build_example("dcap", {"scenarios": 6}, 0), {"method": "sdm-alm"}, "hull"),
        (build_example("sslp", {"scenarios": 6}, 0), {"method": "fwph", "rho": 0.1}, "table"),
    ],
)
def test_what_a_method_has_learnt_survives(tmp_path, problem, options, kept):
    def learnt():
        result = in_process(problem, tmp_path / "run.h5", max_iterations=3, gap=0.0, **options)
        snapshot = result.snapshot()
        return {k: v for k, v in (snapshot.by_bundle | snapshot.by_node).items() if kept in k}

    before, after = learnt(), learnt()
    assert sum(array.size for array in before.values())
    for name, array in before.items():
        assert np.count_nonzero(np.isfinite(after[name])) >= np.count_nonzero(np.isfinite(array))
        assert after[name].size >= array.size


def test_another_method_takes_over_the_certificate(tmp_path):
    first = in_process(aircond(), tmp_path / "run.h5", method="ph", bundle_size=1, max_iterations=3)
    second = in_process(aircond(), tmp_path / "run.h5", method="aph", bundle_size=6)
    assert second.history[3].bound >= first.history[3].bound
    assert second.status == "optimal"


def test_a_file_of_another_problem_or_no_run_file_is_refused_and_kept(in_scratch, capsys):
    assert main(["example:aircond", "--output", "run.h5"]) == 0
    whole = (in_scratch / "run.h5").read_bytes()
    (in_scratch / "cut.h5").write_bytes(whole[: len(whole) // 2])
    (in_scratch / "later.h5").write_bytes(whole)
    with h5py.File("later.h5", "r+") as file:
        file.attrs["format_version"] = 99
    for flags, cause in [
        ("--output run.h5 --seed 1", "another problem"),
        ("--output run.h5 --maximize", "another problem"),
        ("--output cut.h5", "damaged"),
        ("--output later.h5", "later version"),
        ("", "needs --output"),
    ]:
        assert main(["example:aircond", "--resume", *flags.split()]) == 2
        assert cause in capsys.readouterr().err
    assert (in_scratch / "run.h5").read_bytes() == whole


def test_the_fingerprint_sees_one_value_and_not_the_ranks():
    def fingerprint(problem, ranks=1):
        return fingerprint_text(sum(fingerprint_share(problem, r, ranks) for r in range(ranks)))

    def nudged(stage, nodes):
        data = problem.node_data(stage, nodes)
        return {**data, "row_upper": data["row_upper"] + 1e-9 * (nodes == 17)[:, None]}

    problem = aircond()
    assert fingerprint(problem, 3) == fingerprint(problem)
    assert fingerprint(replace(problem, node_data=nudged)) != fingerprint(problem)


@pytest.mark.parametrize("room", [100, 30_000])
@pytest.mark.slow
def test_a_full_disk_leaves_the_last_good_file_and_the_result(in_scratch, monkeypatch, room):
    monkeypatch.setenv("MALLOC_PERTURB_", "165")  # glibc then puts junk in unset memory
    job = [*f"{TREE} ph --bundle-size 10".split(), "--output", "run.h5", "--resume"]
    assert main([*job, "--max-iterations", "1"]) == 0
    good = (in_scratch / "run.h5").read_bytes()
    done = python("-c", FULL_DISK, room, *job, "--checkpoint-every", 0, "--json", ranks=2)
    assert done.returncode == 2
    assert "the run goes on" in done.stderr and "error: cannot write run.h5" in done.stderr
    told = [line for line in done.stderr.splitlines() if "cannot write" in line]
    assert told and all("File too large" in line for line in told)
    assert json.loads(done.stdout)["status"] == "optimal"
    assert [path.read_bytes() for path in in_scratch.iterdir()] == [good]


@pytest.mark.slow
def test_ten_kills_each_leave_no_file_or_one_that_resumes(tmp_path):
    moments, path, resumed, bound = random.Random(0), tmp_path / "run.h5", 0, -np.inf
    arguments = *LONG_RUNS["ph"], "--output", path, "--resume", "--checkpoint-every", 0
    for kill in range(10):
        with started(tmp_path, *arguments) as job:
            if kill > 2:  # the first kills come during the start, the others amid checkpoints
                job.wait_until_solving()
                wait_for(path.exists, "the first checkpoint")
            time.sleep(moments.uniform(0, 0.4))
            job.send(signal.SIGKILL, job.processes())
            job.end()
        if path.exists():
            now = in_process(aircond((10, 5, 5, 4)), path, method="ph", max_iterations=0)
            assert bound <= now.certificate.bound <= AIRCOND["10,5,5,4"] + 1e-6
            resumed, bound = resumed + 1, now.certificate.bound
            assert not list(tmp_path.glob(".*.part"))
    assert resumed >= 7


@pytest.mark.parametrize(
    "arguments",
    [
        LONG_RUNS["ef"],
        [*LONG_RUNS["ef"], "--solver", "gurobi", "-p", "tasks=7", "-p", "scenarios=22"],
        ["example:aircond", "-p", "branching=300,25,10,4", "--method", "ef"],
    ],
    ids=["highs", "gurobi", "piqp"],
)
@pytest.mark.slow
def test_a_signal_stops_one_long_solve(tmp_path, arguments):
    with started(tmp_path, *arguments, "--output", "run.h5", ranks=1) as job:
        job.wait_until_solving()
        if "example:aircond" in arguments:
            wait_for(lambda: len(job.ranks()) == 2, "the solver's process")
        time.sleep(1)
        job.process.send_signal(signal.SIGINT if "gurobi" in arguments else signal.SIGTERM)
        assert job.end() == 75
    assert saved(tmp_path / "run.h5")[0]["status"] == "interrupted"
