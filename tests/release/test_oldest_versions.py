"""The lower bounds in pyproject.toml work."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.support.running import ROOT


@pytest.mark.long
def test_the_oldest_versions_run_the_readmes_model_and_an_integer_job(tmp_path):
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    oldest = [it.replace(">=", "==") for it in needs]
    assert all("==" in it for it in oldest)
    source = tmp_path / "source"  # since pip leaves its build there
    for name in ("distsp", "kernel_build"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / name, source)
    path = f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}"

    def run(*words):
        keywords = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "text": True}
        done = subprocess.run(list(map(str, words)), capture_output=True, **keywords)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run(sys.executable, "-m", "venv", tmp_path)
    run("python", "-m", "pip", "install", "--quiet", f"{source}[mpich]", *oldest)
    code, shown = re.search(
        r"```python\n(.*?)```\n\n```text\n(.*?)```", (ROOT / "README.md").read_text(), re.S
    ).groups()
    assert run("python", "-c", code) == shown
    job = "example:sslp", "--method=benders", "--output=run.h5", "--json"
    found = json.loads(run("mpiexec", "-n", 2, "python", "-m", "distsp", *job))
    whole = json.loads(run("distsp", "example:sslp", "--method=ef", "--solver=scip", "--json"))
    assert found["status"] == whole["status"] == "optimal"
    assert found["objective"] == pytest.approx(whole["objective"], rel=2e-4)
    run("distsp", "report", "run.h5", "--csv=policy.csv")
    run("distsp", "evaluate", "example:sslp", "--decision=policy.csv")
    run("distsp", "example:aircond", "--method=dr")
    run("distsp", "example:aircond", "--method=ph")
