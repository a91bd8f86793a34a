from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scaling_studies.projection.replay import Network, project, slowest_solving
from scaling_studies.projection.trace import Trace
from tests.support.examples import examples
from tests.support.running import ROOT, python

pytestmark = pytest.mark.slow

FREE = Network(latency=0.0)


def sweeps(seconds, count, balancings=(), is_shared=False):
    """`count` epochs, in each of which every bundle takes its seconds."""
    bundles = np.arange(len(seconds))
    epochs = np.repeat(np.arange(count), len(bundles))
    solves = epochs, epochs, np.full(len(epochs), is_shared), np.tile(bundles, count)
    starts, marks = np.arange(len(seconds) + 1), (np.array(balancings, int), np.arange(count))
    return Trace(1, 0.0, 0.0, count, 0, starts, *marks, *solves, np.tile(seconds, count))


def test_each_epoch_waits_for_its_slowest_rank_and_bundles_move_off_it():
    costs = np.array([3.0, 1, 1, 1])
    assert slowest_solving(sweeps(costs, 3), 2, FREE) == pytest.approx(3 * 4, abs=0.01)
    assert slowest_solving(sweeps(costs, 3, [1, 2]), 2, FREE) == pytest.approx(4 + 2 * 3, abs=0.05)
    assert slowest_solving(sweeps(costs, 3), 100, FREE) == pytest.approx(3 * 3, abs=0.01)


def test_an_idle_rank_takes_over_shared_solves():
    costs = np.array([1.0] * 10 + [0.01] * 10)
    assert slowest_solving(sweeps(costs, 1), 2, FREE) == pytest.approx(10, abs=0.01)
    assert 5.05 <= slowest_solving(sweeps(costs, 1, is_shared=True), 2, FREE) <= 7.1


@examples(100)
@given(
    costs=st.lists(st.floats(0.01, 5), min_size=1, max_size=60),
    ranks=st.integers(2, 9),
)
def test_helping_beats_no_perfect_schedule_and_loses_little_to_none(costs, ranks):
    helped, alone = (
        slowest_solving(sweeps(np.array(costs), 1, is_shared=is_shared), ranks, FREE)
        for is_shared in (True, False)
    )
    assert max(*costs, sum(costs) / ranks) - 1e-9 <= helped <= alone + 0.1


def test_it_follows_amdahls_law_and_the_network_model():
    alone = replace(sweeps(np.ones(64), 10), other_seconds=2 + 16, stealings=np.zeros(0, int))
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
