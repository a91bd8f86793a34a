import json
import re
import sys
from pathlib import Path

import pytest

from distsp.cli.arguments import parse
from distsp.cli.main import main
from tests.support import newsvendor
from tests.support.references import FOLDER, ROWS, arguments_for, needs_instances
from tests.support.running import ROOT, python


@pytest.fixture
def run(capsys, in_scratch, monkeypatch):
    # Once this process has joined MPI, the launchers that other tests start would inherit that.
    monkeypatch.setitem(sys.modules, "distsp.parallel.mpi", None)

    def run(*arguments, exit_code=0):
        assert main(list(map(str, arguments))) == exit_code
        output = capsys.readouterr()
        return output.err if exit_code == 2 else output.out

    return run


def test_flags_override_a_job_whose_paths_start_from_its_folder(run, in_scratch):
    folder = in_scratch / "study"
    folder.mkdir()
    newsvendor.write(folder)
    job = 'problem = "news.cor"\nmethod = "ph"\nabs-gap = 0.5\njson = true\noutput = "run.h5"'
    (folder / "job.toml").write_text(job, encoding="utf-8-sig")
    summary = json.loads(run("solve", "--method", "ef", "study/job.toml"))
    assert (summary["method"], summary["objective"]) == ("ef", newsvendor.OPTIMUM)
    assert (folder / "run.h5").exists()
    assert parse(["study/job.toml", "--no-json"]).options.json is False


def test_the_default_job(run):
    assert "usage:" in run()
    Path("distsp.toml").write_text('problem = "example:farmer"\n[parameters]\nscenarios = 7')
    assert json.loads(run("--json"))["scenarios"] == 7
    assert json.loads(run("--json", "-p", "scenarios=2"))["scenarios"] == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bundel_size = 4", "unknown key 'bundel_size'; did you mean 'bundle_size'"),
        ('method = "pj"', "method must be one of"),
        ("gap = -1", "gap must be a number, zero or more"),
        ("gap = true", "gap must be a number"),
        ("bundle_size = 1.5", "bundle_size must be a whole number"),
        ('maximize = "no"', "maximize must be true or false"),
        ("gap = ", "not valid TOML.*line 2"),
        ("[parameters]\nscenario = 3", "did you mean 'scenarios'"),
    ],
)
def test_mistakes_in_a_job(run, line, message):
    Path("job.toml").write_text(f'problem = "example:farmer"\n{line}\n')
    assert re.search(message, run("job.toml", exit_code=2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("example:farmer --gaps 1", "did you mean '--gap'"),
        ("example:farmer --rho 0", "--rho must be a positive number"),
        ("example:farmer --gap nan", "--gap must be a number"),
        ("example:framer", "did you mean 'farmer'"),
        ("example:aircond -p branching=3,0", "branching must be a whole number"),
        ("example:aircond -p branching=1000,1000,1000", "1,000,000,000 scenarios"),
        ("example:aircond --maximize", "not concave"),
        ("inspcet example:farmer", "did you mean 'inspect'"),
        ("example:farmer --output absent/run.h5", "cannot write absent/run.h5"),
        ("convert example:farmer", "PROBLEM and a TARGET"),
        ("convert example:farmer farmer.lp", "cannot tell what to write"),
    ],
)
def test_mistakes_on_the_command_line(run, arguments, message):
    assert message in run(*arguments.split(), exit_code=2)


@pytest.mark.parametrize(
    "command", ["example:farmer --output kept.h5", "convert example:farmer kept.mps"]
)
def test_files_are_replaced_only_on_request(run, command):
    kept = Path(command.split()[-1])
    kept.write_text("precious")
    assert "--overwrite" in run(*command.split(), exit_code=2)
    assert kept.read_text() == "precious"
    run(*command.split(), "--overwrite")
    assert kept.read_bytes() != b"precious"


def test_convert_then_solve(run):
    run("convert", "example:farmer", "copy/")
    assert json.loads(run("copy", "--json"))["objective"] == pytest.approx(-108390)


@pytest.mark.parametrize("job", sorted(ROOT.glob("jobs/*.toml")), ids=lambda path: path.name)
def test_every_job_file_reads(run, job):
    assert "nonzeros" in run("inspect", job)


@needs_instances
@pytest.mark.parametrize("name", ROWS)
@pytest.mark.slow
def test_inspect_reads_every_public_instance(run, name):
    shape, row = json.loads(run("inspect", *arguments_for(name), "--json")), ROWS[name]
    assert (shape["stages"], shape["integer"]) == (int(row["stages"]), row["integer"] == "yes")
    is_rounded = "e" in row["scenarios"]
    assert shape["scenarios"] / float(row["scenarios"]) == pytest.approx(1, abs=0.02 * is_rounded)


@needs_instances
def test_refusals_of_public_instances(run):
    assert "line 2: the CHANCE section" in run(FOLDER / "textbook/dakota-cc.cor", exit_code=2)
    assert "--sample" in run(*arguments_for("ssn"), exit_code=2)


def test_parsing_loads_no_heavy_library():
    code = "import sys, distsp.cli.main; print({'numpy', 'mpi4py', 'h5py'} & sys.modules.keys())"
    assert python("-c", code).stdout.strip() == "set()"


@pytest.mark.parametrize("method", ["auto", "benders"])
def test_a_short_linear_run_loads_no_library_that_it_does_not_need(method):
    code = (
        "import sys; from distsp.cli.main import main\n"
        f"main(['example:farmer', '--method={method}', '-pscenarios=40'])\n"
        "print({'numba', 'llvmlite', 'scipy.sparse', 'h5py', 'pyomo'} & sys.modules.keys())"
    )
    assert python("-c", code).stdout.splitlines()[-1] == "set()"


def test_windows_is_refused_in_one_line():
    pretence = "import sys; sys.platform = 'win32'; sys.modules['fcntl'] = None; "
    command = python("-c", pretence + "import distsp.__main__")
    assert command.returncode == 2 and command.stderr.count("\n") == 1 and "WSL" in command.stderr
    assert "install it under WSL" in python("-c", pretence + "import distsp; distsp.solve").stderr
