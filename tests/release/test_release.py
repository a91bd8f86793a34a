"""The two promises: programs written for a release keep working, and its run files keep opening."""

import csv
import math
import shutil
from pathlib import Path

import h5py
import pytest

import distsp
from tests.release.runs import RUNS, arguments_of
from tests.support.jobs import saved
from tests.support.running import python, summaries_of

HERE = Path(__file__).parent


def test_every_public_name_flag_and_json_key_remains():
    done = python(HERE / "surface.py")
    assert done.returncode == 0, done.stderr
    released = (HERE / "surface.txt").read_text().splitlines()
    assert set(released) - set(done.stdout.splitlines()) == set()


@pytest.mark.parametrize("release", RUNS)
@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_each_methods_run_file_resumes_from_its_state(ranks, release, in_scratch):
    folder = HERE / "run_files" / release
    shutil.copytree(folder, in_scratch, dirs_exist_ok=True)
    commands = [
        [*arguments_of(release, name), "--resume", "--max-iterations", 3 * iterations + 2]
        for name, (*_, iterations) in RUNS[release].items()
    ]
    for name, now in zip(RUNS[release], summaries_of(commands, ranks), strict=True):
        before, bounds = saved(folder / f"{name}.h5")
        with h5py.File(f"{name}.h5") as file:
            assert file["history/bound"][: len(bounds) - 1].tolist() == bounds[:-1], name
            # Under nested risk the state is the cuts alone, and the root is solved again on them.
            has_started = file["seconds/start"][:].any() and name != "benders-risk"
            assert not has_started, f"{name} has started afresh"
        if before["status"] == "optimal":
            assert now["status"] == "optimal", name
            assert now["objective"] == pytest.approx(before["objective"], rel=1e-12), name
        else:
            assert now["iterations"] > before["iterations"], name
            assert now["estimate"] or now["gap"] <= (before["gap"] or math.inf), name


@pytest.mark.parametrize("release", RUNS)
def test_each_methods_run_file_is_reported(release, in_scratch):
    paths = [HERE / "run_files" / release / f"{name}.h5" for name in RUNS[release]]
    distsp.report(*paths, output="page.html")
    methods = "".join(f"<td>{saved(path)[0]['method']}</td>" for path in paths)
    assert methods in Path("page.html").read_text()
    for path in paths:
        with h5py.File(path) as file:
            assert file.attrs["format_version"] == (2 if path.stem == "sddp-scaled" else 1)
            if "stages/1/solution" not in file:
                continue
        distsp.report(path, csv="solution.csv", overwrite=True)
        rows = csv.DictReader(Path("solution.csv").read_text("utf-8-sig").splitlines())
        root = {row["variable"]: float(row["value"]) for row in rows if row["stage"] == "1"}
        assert root == saved(path)[0]["first_stage"]
