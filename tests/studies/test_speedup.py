import csv
import os

import pytest

from scaling_studies.speedup.ready import ready_study
from scaling_studies.speedup.study import Timing
from tests.support.running import ROOT, python

pytestmark = pytest.mark.slow

SLOW_READER = """
import time
import pyomo.environ as pyo
from mpisppy.utils import sputils

def scenario_names_creator(num_scens, start=None):
    return [f"scen{k}" for k in range(num_scens)]

def scenario_creator(name, num_scens=None):
    time.sleep(2 * (name == "scen3"))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.cost = pyo.Objective(expr=model.x)
    sputils.attach_root_node(model, model.x, [model.x])
    return model
"""


def study(folder, ranks, *job):
    return python(
        "-m", "scaling_studies.speedup", *job, "--folder", folder, "--ranks", ranks, cwd=ROOT
    )


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs to limit the cores")
@pytest.mark.long
def test_a_study_resumes_and_never_calls_a_crowded_run_a_speed_up(tmp_path):
    job = "example:farmer", "-p", "scenarios={20*ranks}", "--method", "benders"
    assert study(tmp_path, "1", *job).returncode == 0
    first, cores = (tmp_path / "example-farmer-1.h5").read_bytes(), os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        done = study(tmp_path, "1,2", *job)
    finally:
        os.sched_setaffinity(0, cores)
    assert "Weak scaling" in done.stdout and "on 1 rank" not in done.stderr
    assert (tmp_path / "example-farmer-1.h5").read_bytes() == first
    alone, crowded = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert (alone["Speed-up"], crowded["Speed-up"]) == ("1.0", "")
    assert crowded["Note"] == "more ranks than cores" and 0 < float(alone["Solving"]) < 1
    assert r"100\%" in (tmp_path / "table.tex").read_text() and (tmp_path / "speed-up.png").exists()
    assert "another job" in study(tmp_path, "1", "example:farmer").stderr


def test_waiting_for_a_slow_reader_is_left_out_of_the_shares(tmp_path):
    (model := tmp_path / "slow.py").write_text(SLOW_READER)
    done = python(
        "-m", "distsp", model, "-pnum_scens=4", "--output", tmp_path / "run.h5", ranks=2, cwd=ROOT
    )
    assert done.returncode == 0, done.stderr
    timing = Timing.read(tmp_path / "run.h5")
    assert 0 < timing.waiting + timing.communicating < 1


def test_a_ready_study_says_when_it_has_no_siplib_files(tmp_path):
    generated = ready_study("dcap233-500", tmp_path, [])
    assert "generated" in generated.notes[-1] and generated.series[0].published_bound is None
    (tmp_path / "dcap233_500.cor").touch()
    real = ready_study("dcap233-500", tmp_path, [])
    assert (
        real.series[1].words[0].endswith("dcap233_500.cor") and real.series[1].published[32] == 27.4
    )
