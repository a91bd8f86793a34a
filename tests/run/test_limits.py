"""A limit or a signal is honoured wherever the run is. Times are for `scaling_studies.limits`."""

import json
import os
import signal
import sys
import threading
import time

import pytest

import distsp
from distsp.methods.sddp.cut_policy import CutPolicy
from scaling_studies.limits import slow_model, storage
from tests.support.extremes import long_newsvendor
from tests.support.running import distsp as command

FOR_EVER = 1e6  # seconds, so that a test that waits for them hangs


def test_the_building_of_models_stops_at_the_limit():
    built = []

    def build(seconds):
        built.append(seconds)
        return slow_model.build(seconds)

    result = distsp.solve(distsp.from_scenarios(build, [0.01] * 10**5), time_limit=0.2)
    assert (result.status, result.objective, result.scenarios) == ("time_limit", None, None)
    assert len(built) < 1000
    with pytest.raises(distsp.InputError, match="still being read"):
        result.values("x")


def test_so_does_one_model_that_swallows_exceptions():
    def build(_):
        try:
            time.sleep(FOR_EVER)
        except Exception:
            time.sleep(FOR_EVER)

    for problem in (distsp.from_scenarios(build, 2), distsp.from_stages(build, 2)):
        assert distsp.solve(problem, time_limit=0.05).status == "time_limit"
    assert distsp.evaluate(problem, time_limit=0.05).status == "time_limit"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1])
def test_a_signal_stops_the_building_too(number, monkeypatch, hangups):
    monkeypatch.setattr("distsp.interrupts._endings", [])  # or no later test could solve

    def build(_):
        os.kill(os.getpid(), number)
        time.sleep(FOR_EVER)

    assert distsp.solve(distsp.from_scenarios(build, 2)).status == "interrupted"


@pytest.mark.slow
def test_ranks_stop_reading_together_and_leave_an_earlier_file_alone(tmp_path):
    (path := tmp_path / "run.h5").write_text("earlier")
    flags = "--time-limit", 0.5, "--json", "--output", path, "--resume"
    done = command(slow_model.__file__, f"-pseconds={FOR_EVER}", *flags, ranks=3)
    assert (done.returncode, json.loads(done.stdout)["status"]) == (0, "time_limit")
    assert path.read_text() == "earlier"


def test_sddp_ends_with_an_estimate_though_not_all_paths_fit(monkeypatch):
    simulated, forward_pass = [], CutPolicy.forward_pass

    def slow_pass(self, root, paths, seed, chosen=None, **given):
        if chosen:
            simulated.append(len(chosen))
            time.sleep(0.01 * len(chosen))
        return forward_pass(self, root, paths, seed, chosen, **given)

    monkeypatch.setattr(CutPolicy, "forward_pass", slow_pass)
    result = distsp.solve(long_newsvendor(5.0, 14), "sddp", 0, time_limit=4, paths=10**5)
    assert result.estimate.mean == pytest.approx(4 + 13 * (18 + 5) / 3, rel=0.2)
    assert 2 <= sum(simulated) < 1000


@pytest.mark.parametrize("method", ["ef", "ph", "benders", "sddp", "dr"])
@pytest.mark.slow
def test_the_work_grows_in_proportion_to_the_stages(method):
    def calls(stages):
        count, problem = 0, storage.problem(stages, branchings=1)

        def note(*_):
            nonlocal count
            count += 1

        sys.setprofile(note)
        try:
            distsp.solve(problem, method, 0, max_iterations=0)
        finally:
            sys.setprofile(None)
        return count

    calls(4)  # the imports
    assert calls(160) < 4.4 * calls(40)


def test_splitting_drops_the_factors_of_a_large_stage_once_time_is_up(monkeypatch):
    released = threading.Event()
    monkeypatch.setattr("distsp.methods.splitting.form.LARGE_STAGE", 0)
    monkeypatch.setattr("distsp.methods.splitting.riccati.Factors", lambda *_: released.wait())
    assert distsp.solve("example:aircond", "dr", time_limit=2).status == "time_limit"
    released.set()


def test_a_wrong_forecast_of_the_last_check_does_not_end_sddp(monkeypatch):
    monkeypatch.setattr("distsp.methods.sddp.checks.Check.seconds", lambda _: FOR_EVER)
    assert distsp.solve("example:farmer", "sddp", time_limit=FOR_EVER / 2).status == "optimal"
