import os
import sys
from functools import partial

import psutil
import pytest

from scaling_studies.race import __main__ as race, contenders, stopwatch
from scaling_studies.race.contenders import Finish
from scaling_studies.race.courses import Course
from scaling_studies.race.ours import distsp_contender, require_bracket, summary_of
from scaling_studies.race.results import picture, score, table
from scaling_studies.race.stopwatch import Contender, first_to_finish
from scaling_studies.runs import launched
from tests.support.running import ROOT

pytestmark = pytest.mark.slow

SLEEPER = "import os, time; print(os.getpid(), flush=True); time.sleep(100)"


def test_a_failure_never_wins_and_a_wrong_answer_stops_the_race():
    failing = Contender("failing", [sys.executable, "-c", "exit(1)"], lambda _: True)
    cut_short = distsp_contender(
        "short",
        1,
        "example:farmer",
        "--method=ph",
        "--rho=1",
        "--bundle-size=1",
        "--max-iterations=1",
    )
    assert first_to_finish([failing, cut_short], 100).outcome == "failed"
    lap = first_to_finish([failing, distsp_contender("ours", 1, "example:farmer")], 100)
    assert (lap.label, lap.outcome) == ("ours", "finished") and lap.megabytes > 10
    summary = summary_of(lap.output)
    require_bracket("farmer", summary, summary["objective"], summary["objective"])
    with pytest.raises(SystemExit):
        require_bracket("farmer", summary, 1, 2)


def test_a_stopped_contender_counts_at_the_limit_and_leaves_nothing_running():
    lap = first_to_finish([Contender("", launched(2, "-c", SLEEPER), lambda _: True)], 3)
    assert (lap.outcome, lap.seconds) == ("stopped", 3)
    left = (p for p in psutil.process_iter(["cmdline"]) if SLEEPER in (p.info["cmdline"] or ()))
    assert not psutil.wait_procs(list(left), 10)[1]


def test_a_contender_that_takes_too_much_memory_is_ended_and_sets_no_time(monkeypatch):
    monkeypatch.setattr(stopwatch, "MOST_BYTES", 200e6)
    greedy = [sys.executable, "-c", "held = b'x' * 300_000_000; " + SLEEPER]
    lap = first_to_finish([Contender("", greedy, lambda _: True)], 60)
    assert lap.outcome == "out of memory" and lap.megabytes > 200
    row = {"distsp": ended("finished", 2), "mpi-sppy": ended(lap.outcome, 60)}
    assert table({"a": row}).endswith("| out of memory |  |  |  |  |  |  |\n")


def ended(outcome, seconds, gap=0.0):
    return Finish(outcome, seconds, gap, "a method", 1.0)


def test_the_table_marks_stopped_peers_and_publishes_the_losses():
    stopped, peer = partial(ended, "stopped", 100), "mpi-sppy"
    finishes = {
        "a": {"distsp": ended("finished", 2), peer: stopped(0.1)},
        "b": {"distsp": ended("finished", 10), peer: ended("finished", 5), "x": stopped(0.1)},
        "c": {"distsp": ended("finished", 1), peer: ended("wrong", 100), "x": None},
        "d": {"distsp": stopped(0.3), peer: stopped(0.1)},
    }
    rows, told = table(finishes).splitlines(), score(finishes, integer=["d"])
    assert "over 50.00" in rows[2] and "**0.50**" in rows[3] and "wrong" in rows[4]
    assert "30%" in rows[5] and "**lost**" in rows[5]
    assert "first on 1 of the 3 rows" in told and "3.0 times behind on d" in told
    assert "2 continuous rows is 5.0, with the best peer counted at the limit on 1" in told
    assert [line.get_ydata()[-1] for line in picture(finishes, 100).axes[0].lines] == [3, 1, 0, 0]


@pytest.mark.long
def test_the_solvers_finish_a_small_course_and_a_wrong_one_is_marked(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    farmer = Course(["example:farmer"], "LP", (-108390, -108390))
    assert contenders.extensive_finish("", farmer, 100).outcome == "finished"
    assert (
        contenders.scip_benders_finish("", farmer._replace(optimum=(0, 1)), 100).outcome == "wrong"
    )


def test_a_race_goes_on_from_its_records_of_the_same_limit(monkeypatch, tmp_path):
    limits = []

    def peer(name, course, limit):
        limits.append(limit)
        return ended("stopped", limit)

    runners = {"distsp": lambda *_: ended("finished", 10.0), "mpi-sppy": peer}
    monkeypatch.setattr(race, "CONTENDERS", runners)
    monkeypatch.setattr(race, "courses", lambda: {"a": Course([], "LP")})
    monkeypatch.setattr(os, "environ", os.environ.copy())
    for flags in ([], [], ["--limit=300"]):
        monkeypatch.setattr(sys, "argv", ["race", f"--folder={tmp_path}", *flags])
        race.main()
    assert limits == [60, 300] and "over 30.00" in (tmp_path / "race.md").read_text()
