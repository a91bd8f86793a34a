import json
import os
import subprocess

import pytest

from distsp.cli.main import main
from tests.support.running import distsp

NEEDED = "example:farmer", "--ranks", "4", "--dry-run"


@pytest.fixture
def submit(in_scratch, capsys):
    def run(*arguments, exit_code=0):
        assert main(["submit", *arguments]) == exit_code
        return capsys.readouterr()[exit_code > 0]

    return run


@pytest.mark.parametrize(
    ("text", "minutes"),
    [("90", 90), ("2h", 120), ("0:30", 1), ("1:30:00", 90), ("2-12", 3600), ("1-0:05", 1445)],
)
def test_wall_times(submit, text, minutes):
    assert f"#SBATCH --time={minutes}\n" in submit(*NEEDED, "--time", text)


def test_users_text_reaches_the_solver_as_it_was_typed(submit, in_scratch):
    output = "a 'b' $(touch gotcha) `x`\n#SBATCH --no.h5"
    launcher = "printf '%s\\0' {ranks}"
    script = submit(*NEEDED, "--time=5", "--output", output, "--launcher", launcher, "--gap=0.5")
    words = subprocess.run(["bash"], input=script, capture_output=True, text=True).stdout.split(
        "\0"
    )
    assert (words[0], words[-2]) == ("4", f"--output={output}")
    assert "--gap=0.5" in words
    assert not list(in_scratch.iterdir())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "--time T"),
        (["--time=soon"], "--time must be"),
        (["--time=5", "--account=a\n#SBATCH --qos=x"], "--account cannot be"),
        (["--time=5", "--method=fwph"], "benders or ph"),
        (["--time=5", "--output=absent/run.h5"], "cannot write"),
        (["--time=5", "--gapp=1"], "did you mean '--gap'"),
    ],
)
def test_mistakes_are_caught_before_the_queue(submit, flags, cause):
    assert cause in submit(*NEEDED, *flags, exit_code=2)


def test_an_existing_result_needs_a_decision(submit, in_scratch):
    (in_scratch / "farmer.h5").touch()
    assert "--resume or --overwrite" in submit(*NEEDED, "--time=5", exit_code=2)
    assert "module load 'my mpi'" in submit(*NEEDED, "--time=5", "--overwrite", "--module=my mpi")


def test_doctor_reports_the_launch():
    report = json.loads(distsp("doctor", "--json", ranks=2).stdout)
    assert (report["ranks"], report["hosts"][0]["ranks"]) == (2, 2)
    assert "MPI" in report["mpi"] and min(report["reduction_seconds"].values()) > 0
    assert "oversubscribes" in distsp("doctor", "--threads", os.cpu_count() + 1).stdout


def test_threads_without_cores_are_refused():
    done = distsp("example:farmer", "--threads", max(os.cpu_count(), 2), ranks=2)
    assert done.returncode == 2
    assert done.stderr.count("--cpus-per-task") == 1
