"""The kernels are built once. A run only loads them, and leaves nothing behind."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import distsp
from distsp.kernels import library
from distsp.kernels.products import add_matrix_product
from tests.support.jobs import started
from tests.support.running import python

PACKAGE = Path(distsp.__file__).parent
# Between them, these use every kernel but those of cutsets.
RUNS = [
    "example:aircond --method dr",
    "example:aircond --method ph",
    "example:simplex-qp --method sqdp",
    "example:farmer -p scenarios=50 --method benders",
    "example:farmer -p scenarios=50 --method ipm",
    "example:farmer -p scenarios=50 --method sddp",
    "example:dcap -p tasks=2 -p periods=2 -p scenarios=8 --method bb",
]
IN_TURN = Path(__file__).parents[1] / "support" / "in_turn.py"


@pytest.fixture
def installation(tmp_path):
    """A copy of the package, which a run in its folder imports."""
    shutil.copytree(PACKAGE, tmp_path / "distsp")
    return tmp_path


def product_arguments():
    return [np.array([0, 1]), np.array([1, 0]), np.array([2.0, 3.0]), np.eye(2), np.zeros((2, 2))]


def test_a_kernel_agrees_with_its_python():
    compiled, plain = product_arguments(), product_arguments()
    add_matrix_product(*compiled)
    add_matrix_product.__wrapped__(*plain)
    assert compiled[-1].tolist() == plain[-1].tolist() == [[0, 2], [3, 0]]


@pytest.mark.parametrize(
    ("place", "wrong"),
    [(0, np.array([0, 1], np.int32)), (2, np.ones((2, 1))), (3, np.eye(2, 4)[:, ::2]), (3, None)],
    ids=["type", "dimensions", "strides", "no array"],
)
def test_a_kernel_refuses_an_array_that_it_was_not_built_for(place, wrong):
    arguments = product_arguments()
    arguments[place] = wrong
    with pytest.raises(TypeError, match="add_matrix_product"):
        add_matrix_product(*arguments)
    assert not arguments[-1].any()


def test_a_library_of_other_sources_is_an_error(installation):
    with (installation / "distsp/kernels/hull.py").open("a") as file:
        file.write("# changed\n")
    done = python("-m", "distsp", "example:farmer", cwd=installation)
    assert done.returncode == 2
    assert "built from other sources" in done.stderr and "`make`" in done.stderr


def test_a_missing_library_is_an_error(installation):
    for path in installation.glob("distsp/kernels/*.so"):
        path.unlink()
    done = python("-m", "distsp", "example:farmer", cwd=installation)
    assert done.returncode == 2 and "cannot load distsp's compiled kernels" in done.stderr


@pytest.mark.skipif(library.own_variant().name == "baseline", reason="this processor has only one")
@pytest.mark.slow
def test_an_older_processor_gets_the_same_optima_from_its_own_variant():
    from numpy._core._multiarray_umath import __cpu_dispatch__

    older = {**os.environ, "NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__)}
    report = python("-m", "distsp", "doctor", "--json", env=older)
    assert json.loads(report.stdout)["kernels"] == "baseline"
    commands = json.dumps([[*run.split(), "--json"] for run in RUNS])
    own, other = (json.loads(python(IN_TURN, commands, env=it).stdout) for it in (None, older))
    assert {summary["status"] for summary in own + other} == {"optimal"}
    assert [it["objective"] for it in other] == [
        pytest.approx(it["objective"], rel=2e-4) for it in own
    ]


def test_runs_write_nothing_and_leave_no_process(installation, tmp_path_factory, monkeypatch):
    home, logs = tmp_path_factory.mktemp("home"), tmp_path_factory.mktemp("logs")
    for name in ("HOME", "TMPDIR", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(home))
    monkeypatch.setenv("PYTHONPATH", str(installation))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    before = set(installation.rglob("*"))
    with started(
        logs, json.dumps([[*it.split(), "--json"] for it in RUNS]), program=[IN_TURN]
    ) as job:
        assert job.process.wait(120) == 0
        assert not job.processes()
    assert "distsp.kernels.library" in job.log and "numba" not in job.log
    assert set(installation.rglob("*")) == before and not list(home.iterdir())
    assert list(logs.iterdir()) == [logs / "job.log"]
