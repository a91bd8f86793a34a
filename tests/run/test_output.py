import io
import json

import h5py
import numpy as np
import pytest

from distsp.run.log import HEADER, Log
from distsp.run.result import Iteration
from tests.support.running import distsp, summary_of

JSON_KEYS = (
    "status method sense objective bound gap estimate iterations seconds ranks stages scenarios "
    "sampled first_stage phases"
)


@pytest.mark.parametrize(("method", "ranks"), [("ef", 2), ("ph", 1), ("ph", 3)])
def test_the_run_file_holds_a_policy_with_the_reported_cost(tmp_path, method, ranks):
    options = ("--method", method, "--bundle-size", 1, "--output", tmp_path / "run.h5")
    summary = summary_of("example:aircond", "-p", "branching=4,3,2", *options, ranks=ranks)
    assert list(summary) == JSON_KEYS.split()
    assert [path.name for path in tmp_path.iterdir()] == ["run.h5"]
    with h5py.File(tmp_path / "run.h5") as file:
        assert file.attrs["format_version"] == 3
        assert summary.items() <= json.loads(file["summary"][()]).items()
        assert json.loads(file["options"][()])["parameters"] == {"branching": "4,3,2"}
        assert "highspy" in json.loads(file["versions"][()])
        assert file["history/bound"][-1] == summary["bound"]
        assert len(file["history/seconds"]) == summary["iterations"] + 1
        assert file["seconds/solver"].shape == (ranks,)
        assert list(file["stages/3/parent"]) == [node // 3 for node in range(12)]
        assert file["stages/2/columns"].asstr()[3] == "backlog[2]"
        cost = 0
        for t in range(1, 5):
            r, o, h, b = file[f"stages/{t}/solution"][:].T
            costs = r + 5 * o + b + (0.5 * h + 0.3 * b**2 if t < 4 else -0.8 * h)
            cost += file[f"stages/{t}/probability"][:] @ costs
        assert cost == pytest.approx(summary["objective"], rel=1e-12)
        if method == "ph":
            prices = file["multipliers/values"][:]
            assert list(file["multipliers/stage"]) == [1, 1, 2, 2, 3, 3]
            assert np.abs(prices).max() > 1e-3
            assert np.abs(prices[:, 2:4].reshape(4, 6, 2).sum(axis=1)).max() < 1e-12


def test_the_log_is_plain_lines_in_a_file():
    log = distsp("example:farmer", "--method", "ph", ranks=2).stdout
    assert log.count(HEADER) == 1
    assert "\r" not in log and "\x1b" not in log


def test_a_terminal_also_sees_iterations_that_change_nothing(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    for stream, shown in ((Terminal(), True), (io.StringIO(), False)):
        log = Log(stream)
        for iteration in (1, 77):
            log.iteration(Iteration(iteration, 1.0, 2.0, 0.5, iteration / 100, 0.0, 0.0))
        assert ("   77 " in stream.getvalue()) == shown
        assert stream.getvalue().count("\n") == 1
