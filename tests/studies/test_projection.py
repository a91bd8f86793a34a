import pytest

from scaling_studies.projection.large_jobs import Outcome, comparable_seconds
from scaling_studies.projection.launch import project
from scaling_studies.projection.network import Network
from scaling_studies.projection.timeline import Timeline, Wait
from tests.support.running import ROOT, assert_brackets, python

pytestmark = pytest.mark.slow

RANKS = 4


@pytest.fixture(scope="module")
def scripted():
    """These are simulated seconds, which the machine's load does not change."""
    return project(RANKS, program="tests.studies.scripted", network=Network(1e-5, 4e6))


@pytest.mark.parametrize(
    ("script", "seconds"),
    [("relay", 0.2 * RANKS), ("together", 0.3), ("large_sum", 2 * 8e5 / 4e6), ("helper", 0.6)],
)
def test_the_clock_follows_work_waits_the_network_and_helpers(scripted, script, seconds):
    assert scripted.summary[script] == pytest.approx(seconds, abs=0.05)


def test_a_helper_does_not_run_ahead_while_its_rank_waits(scripted):
    assert 0.3 <= scripted.summary["behind"] <= 0.45


def test_stolen_work_shortens_the_projected_time(scripted):
    assert 0.8 / RANKS <= scripted.summary["stolen"] <= 0.6


def test_the_timeline_finds_what_is_serial(scripted):
    assert scripted.timeline.serial_seconds >= 0.2 * RANKS
    line = Timeline([4.0, 4.0], [[Wait(3, 4, "b")], [Wait(1, 2.5, "a")]])
    assert (line.seconds, line.work, line.serial_seconds) == (4, 5.5, 2.5)
    assert line.waiting_by_caller() == [("a", 0.75, 0), ("b", 0.5, 0)]


def test_a_time_limit_goes_by_the_simulated_clock():
    """With so small a ρ, no machine is quick enough to converge first."""
    job = "example:aircond", "--method=ph", "--gap=0", "--abs-gap=0", "--bundle-size=1"
    found = project(6, *job, "--rho=1e-9", "--time-limit=1", "--max-iterations=1000000")
    assert found.summary["status"] == "time_limit" and 1 <= found.timeline.seconds <= 2


def test_the_default_gives_the_right_answer_under_a_projection():
    assert_brackets(project(5, "example:farmer").summary, -108390)


def test_the_command_labels_its_figures_and_draws_each_timeline(tmp_path):
    job = "example:farmer", "-pscenarios=40", "--method=benders"
    done = python(
        "-m", "scaling_studies.projection", *job, "--folder", tmp_path, "--ranks=2,3", cwd=ROOT
    )
    assert done.stdout.startswith("Projected, not measured"), done.stderr
    assert done.stdout.count("| optimal |") == 2 and (tmp_path / "3.png").stat().st_size


def test_runs_that_do_not_end_are_compared_at_a_bound_that_all_have_proven():
    slow = Outcome(120.0, 0.0, False, [(1.0, 5.0), (3.0, 60.0), (4.0, 110.0)])
    quick = Outcome(22.0, 0.0, False, [(2.0, 1.0), (2.5, 9.0)])
    assert comparable_seconds([slow, quick]) == [60.0, 9.0]
    assert comparable_seconds([it._replace(is_optimal=True) for it in (slow, quick)]) == [120, 22]
