from dataclasses import replace

import numpy as np
import pytest

from scaling_studies.projection.replay import Network, project, slowest_solving
from scaling_studies.projection.trace import Trace
from tests.support.running import ROOT, python


def sweeps(seconds, count, balancings=()):
    """`count` epochs, in each of which every bundle takes its seconds."""
    bundles = np.arange(len(seconds))
    solves = np.repeat(np.arange(count), len(bundles)), np.tile(bundles, count)
    starts, moves = np.arange(len(seconds) + 1), np.array(balancings, int)
    return Trace(1, 0.0, 0.0, count, 0, starts, moves, *solves, np.tile(seconds, count))


def test_each_epoch_waits_for_its_slowest_rank_and_bundles_move_off_it():
    costs = np.array([3.0, 1, 1, 1])
    assert slowest_solving(sweeps(costs, 3), 2) == 3 * 4
    assert slowest_solving(sweeps(costs, 3, [1, 2]), 2) == pytest.approx(4 + 2 * 3, abs=0.05)
    assert slowest_solving(sweeps(costs, 3), 100) == 3 * 3


def test_it_follows_amdahls_law_and_the_network_model():
    alone = replace(sweeps(np.ones(64), 10), other_seconds=2 + 16)
    crowd = replace(alone, ranks=8, other_seconds=2 + 16 / 8, reduced_bytes=500)
    found = project(alone, crowd, 16, Network(latency=0.01, bandwidth=1000))
    assert found == pytest.approx((41, 0, 2, 10 * 8 * 0.01 + 1))


def test_the_command_records_a_run_and_labels_its_figures(tmp_path):
    job = "example:farmer", "-pscenarios=40", "--method=ph", "--bundle-size=1", "--max-iterations=3"
    program = "-m", "scaling_studies.projection", *job, "--folder", tmp_path, "--ranks=1,40"
    done = python(*program, cwd=ROOT)
    assert done.stdout.startswith("Projected, not measured") and "| 1 | 1.00 |" in done.stdout
    trace = Trace.read(tmp_path / "run-1.npz")
    assert set(trace.bundles) == set(range(40)) and len(trace.seconds) >= 4 * 40
