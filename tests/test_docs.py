"""The manual's examples run and print what it says, and its option table is complete."""

import contextlib
import inspect
import io
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import distsp
from distsp.run.options import OPTION_FIELDS
from tests.support.manual import PAGES, examples, text_of
from tests.support.running import HANG_SECONDS, ROOT, python, summary_of

SHOWN = "```python\n([^`]*)```\n\n```text\n([^`]*)```"  # code, and what it prints


def test_the_job_file_runs_and_its_run_file_opens(in_scratch):
    (in_scratch / "job.toml").write_text(examples("options.md", "toml")[0])
    assert summary_of("job.toml", "--output", "run.h5")["scenarios"] == 1000
    status, stock = python("-c", examples("run-file.md", "python")[0]).stdout.split()
    assert status == "optimal"
    assert 0 < float(stock) < 5000


@pytest.mark.parametrize("page", [page for page in PAGES if re.search(SHOWN, text_of(page))])
@pytest.mark.slow
def test_examples_print_what_the_page_shows(page, in_scratch, monkeypatch):
    for name, code in re.findall(r"as `(\w+.py)`:\n\n```python\n(.*?)```", text_of(page), re.S):
        (in_scratch / name).write_text(code)
    monkeypatch.syspath_prepend(in_scratch)
    shown = re.findall(SHOWN, text_of(page))
    assert shown
    for code, expected in shown:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, {})
        assert printed.getvalue().endswith(expected)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = ["bash", "-ec", "\n".join(examples(page, "sh"))]
    subprocess.run(script, env={**os.environ, "PATH": path}, check=True, timeout=HANG_SECONDS)


def test_the_architecture_lists_the_layers_that_the_linter_enforces():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    table = text_of("architecture.md").split("## Packages")[1].split("##")[0]
    assert re.findall(r"^\| `(\w+)`", table, re.M) == contracts["contracts"][0]["layers"]


def test_the_references_signatures_are_the_real_ones():
    shown = re.findall(r"`(\w+)\(([^`]*=[^`]*)\)`", text_of("python.md"))
    shown = [(name, words) for name, words in shown if name != "load"]  # which has only examples
    assert len(shown) > 8
    for name, words in shown:
        if function := getattr(distsp, name, None) or getattr(distsp.Result, name, None):
            real = inspect.signature(function).parameters
            for it in inspect.signature(eval(f"lambda {words}: 0")).parameters.values():
                assert it.kind == real[it.name].kind, f"{name}: {it.name}"


def test_every_option_and_public_name_is_documented():
    page = text_of("options.md")
    assert [name for name in OPTION_FIELDS if f"| `--{name.replace('_', '-')}`" not in page] == []
    listed = re.findall(r"^::: distsp\.(\w+)", text_of("api.md"), re.M)
    assert sorted([*listed, "__version__"]) == sorted(distsp.__all__)
    assert [name for name in listed if not getattr(distsp, name).__doc__] == []


def test_the_readmes_model_prints_what_it_shows(capsys):
    code, expected = re.search(SHOWN, (ROOT / "README.md").read_text()).groups()
    exec(code, {})
    assert capsys.readouterr().out == expected


def test_the_version_is_the_same_everywhere():
    assert f"version: {distsp.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"\n## {distsp.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()
