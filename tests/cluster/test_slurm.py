"""submit and the batch scripts, under a real SLURM."""

import csv
import json
import sys
import tempfile
from importlib import metadata
from pathlib import Path

import h5py
import pytest

from distsp.run.log import HEADER
from tests.support import slurm
from tests.support.jobs import LONG_RUNS
from tests.support.references import AIRCOND
from tests.support.running import MPIEXEC, ROOT, assert_brackets
from tests.support.slurm import wait_for

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(bool(slurm.MISSING), reason=f"not installed: {', '.join(slurm.MISSING)}"),
    pytest.mark.skipif(
        not any(metadata.distributions(name="mpich")), reason="needs the mpich wheel"
    ),
]
LONG = pytest.mark.long
DISTSP = sys.executable, "-m", "distsp"
SCRIPT_VARIABLES = {"PYTHON": sys.executable, "SLURM_MPI_TYPE": "pmi2"}
LONG_JOB = """
problem = "example:aircond"
method = "ph"
bundle_size = 1
gap = 1e-4
checkpoint_every = 0
parameters.branching = [10, 5, 5, 4]
"""
LATE_EXIT = """
import atexit, os, time

if os.environ.get("SLURM_PROCID") == "1" and "SLURM_RESTART_COUNT" not in os.environ:
    atexit.register(time.sleep, 3)
"""
SLOW_DISK = """
import os, time

fsync = os.fsync
os.fsync = lambda descriptor: (time.sleep(1), fsync(descriptor))
"""


@pytest.fixture(scope="module")
def cluster():
    # Sockets' paths must be short, which pytest's own folders are not.
    with tempfile.TemporaryDirectory() as folder, slurm.cluster(Path(folder)) as started:
        yield started


def saved_summary(path):
    with h5py.File(path) as file:
        return json.loads(file["summary"][()])


@pytest.mark.parametrize("how", ["submit", "script"])
def test_a_signalled_job_requeues_itself_and_finishes(cluster, tmp_path, monkeypatch, how):
    """One rank exits late, so srun kills it, and tells of that in place of the status 75."""
    (tmp_path / "sitecustomize.py").write_text(LATE_EXIT)
    late = {"PYTHONPATH": str(tmp_path)}
    folder = tmp_path / "it's a $(touch x) folder"
    folder.mkdir()
    monkeypatch.chdir(folder)
    job, output = folder / "my job;1.toml", folder / "my job;1.h5"
    job.write_text(LONG_JOB)
    if how == "submit":
        flags = "--ranks 2 --time 1h --partition main --nodes 1 --memory 1G"
        done = cluster.run(*DISTSP, "submit", job.name, *flags.split(), **late)
    else:
        script = ROOT / "slurm/run.sbatch"
        done = cluster.run("sbatch", script, job, output, **SCRIPT_VARIABLES, **late)
    assert done.returncode == 0, done.stderr
    number = next(word for word in done.stdout.replace(";", " ").split() if word.isdigit())
    wait_for(output.exists, "the first checkpoint")
    cluster.run("scancel", "--batch", "--signal=USR1", number)
    cluster.wait_until_empty()
    summary = saved_summary(output)
    with h5py.File(output) as file:
        assert not file["seconds/start"][:].any()  # the last turn went on from a saved state
    assert (summary["status"], summary["ranks"]) == ("optimal", 2)
    assert_brackets(summary, AIRCOND["10,5,5,4"])
    assert len(list(folder.iterdir())) == 3


@pytest.mark.parametrize("flags", ["", "--batch --signal=TERM", "--full --signal=TERM"])
@pytest.mark.parametrize(
    "how", ["submit", *(pytest.param(it, marks=LONG) for it in ("mpiexec", "run", "array"))]
)
def test_a_cancelled_job_saves_and_is_not_requeued(cluster, in_scratch, how, flags):
    """The save takes seconds, so a launcher that kills its ranks would end it."""
    (in_scratch / "sitecustomize.py").write_text(SLOW_DISK)
    (in_scratch / "list").write_text(LONG_RUNS["ph"][0])
    problem, *options = LONG_RUNS["ph"]
    submit = *DISTSP, "submit", problem, "--ranks=2", "--time=1h", "--output=run.h5"
    command = {
        "submit": submit,
        "mpiexec": (*submit, f"--launcher={MPIEXEC} -launcher fork -n {{ranks}}"),
        "run": ("sbatch", ROOT / "slurm/run.sbatch", problem, "run.h5"),
        "array": ("sbatch", "--array=1", ROOT / "slurm/array.sbatch", "list", "."),
    }[how]
    done = cluster.run(*command, *options, **SCRIPT_VARIABLES, PYTHONPATH=str(in_scratch))
    assert done.returncode == 0, done.stderr
    number = next(word for word in done.stdout.replace(";", " ").split() if word.isdigit())
    log = wait_for(lambda: next(in_scratch.glob("*.log"), None), "the log")
    wait_for(lambda: HEADER in log.read_text(), "the start")
    cluster.run("scancel", *flags.split(), number)
    cluster.wait_until_empty()
    statuses = [saved_summary(path)["status"] for path in in_scratch.glob("*.h5")]
    assert statuses == ["interrupted"], log.read_text()
    assert log.read_text().count(HEADER) == 1
    assert not list(in_scratch.glob(".*"))


def test_the_array_and_the_scaling_sweep_run(cluster, in_scratch):
    (in_scratch / "a list").write_text(f"example:aircond\r\n{ROOT / 'jobs/farmer.toml'}\n")
    array = "--array=1-2", ROOT / "slurm/array.sbatch", "a list", "the results"
    sweep = "--ntasks=3", ROOT / "slurm/scaling.sbatch", "example:aircond", "the sweep"
    for arguments in (array, sweep):
        assert cluster.run("sbatch", *arguments, "--method=ph", **SCRIPT_VARIABLES).returncode == 0
    cluster.wait_until_empty()
    assert_brackets(saved_summary("the results/1-example:aircond.h5"), AIRCOND["3,3,2"])
    assert saved_summary("the results/2-farmer.h5")["status"] == "optimal"
    for ranks in (1, 2, 3):
        summary = json.loads(Path(f"the sweep/ranks-{ranks}.json").read_text())
        assert (summary["status"], summary["ranks"]) == ("optimal", ranks)


def test_a_speed_up_study_submits_each_run_once(cluster, in_scratch):
    study = sys.executable, "-m", "scaling_studies.speedup", "example:aircond", "--method=ph"
    command = *study, "--ranks=1,2", "--folder=a study", "--slurm=--time 5"
    first = cluster.run(*command, PYTHONPATH=str(ROOT))
    assert first.returncode == 0 and first.stderr.count("rank(s)") == 2, first.stderr
    assert "rank(s)" not in cluster.run(*command, PYTHONPATH=str(ROOT)).stderr
    cluster.wait_until_empty()
    assert cluster.run(*command, PYTHONPATH=str(ROOT)).returncode == 0
    summaries = [saved_summary(path) for path in sorted(Path("a study").glob("*.h5"))]
    assert [summary["ranks"] for summary in summaries] == [1, 2]
    for summary in summaries:
        assert_brackets(summary, AIRCOND["3,3,2"])
    rows = list(csv.DictReader(Path("a study/table.csv").read_text().splitlines()))
    assert [row["Ranks"] for row in rows] == ["1", "2"]
    assert all(float(row["Seconds"]) > 0 for row in rows)


def test_a_launcher_that_does_not_match_is_refused(cluster):
    done = cluster.run("srun", "--mpi=none", "-n", 2, *DISTSP, "example:farmer")
    assert done.returncode == 2
    assert done.stderr.count("each is rank 0 of 1") == 1
    assert "--mpi=pmi2" in done.stderr and not done.stdout


def test_what_slurm_refuses_is_passed_on(cluster, in_scratch):
    flags = "--ranks", 2, "--time", 5, "--partition", "absent"
    done = cluster.run(*DISTSP, "submit", "example:farmer", *flags)
    assert done.returncode == 2
    assert "SLURM refused" in done.stderr and "absent" in done.stderr
