"""The manual's examples run, and its option table is complete."""

import re

from distsp.run.options import OPTION_FIELDS
from tests.support.running import ROOT, python, summary_of


def example(page, language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)[1]


def test_the_job_file_runs_and_its_run_file_opens(in_scratch):
    (in_scratch / "job.toml").write_text(example("options.md", "toml"))
    assert summary_of("job.toml", "--output", "run.h5")["scenarios"] == 1000
    status, stock = python("-c", example("run-file.md", "python")).stdout.split()
    assert status == "optimal"
    assert 0 < float(stock) < 5000


def test_every_option_is_documented():
    page = (ROOT / "docs" / "options.md").read_text()
    assert [name for name in OPTION_FIELDS if f"| `--{name.replace('_', '-')}`" not in page] == []
