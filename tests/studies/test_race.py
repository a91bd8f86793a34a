import os
import sys

import psutil
import pytest

from scaling_studies.race import __main__ as race
from scaling_studies.race.ours import distsp_contender, require_bracket, summary_of
from scaling_studies.race.results import picture, table
from scaling_studies.race.stopwatch import Contender, Lap, first_to_finish
from scaling_studies.runs import launched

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


def test_the_table_marks_stopped_peers_and_leaves_out_those_that_cannot_run():
    def lap(outcome, seconds):
        return Lap("", outcome, seconds, 1.0, "")

    laps = {
        "a": {"distsp": lap("finished", 2), "mpi-sppy": lap("stopped", 100)},
        "b": {"distsp": lap("finished", 5), "mpi-sppy": lap("finished", 10)},
        "c": {"distsp": lap("finished", 1), "mpi-sppy": lap("failed", 3)},
    }
    rows = table(laps).splitlines()
    assert "over 50.0" in rows[2] and "over" not in rows[3] and "| 10.0 |" in rows[-1]
    assert len(picture(laps).axes[0].lines) == 3


def test_a_peer_gets_a_multiple_of_our_time_and_runs_again_only_for_a_longer_limit(
    monkeypatch, tmp_path, capsys
):
    limits = []

    def peer(name, course, limit):
        limits.append(limit)
        return Lap("", "stopped", limit, 1.0, "")

    runners = {"distsp": lambda *_: Lap("", "finished", 10.0, 1.0, ""), "mpi-sppy": peer}
    monkeypatch.setattr(race, "RUNNERS", runners)
    monkeypatch.setattr(race, "courses", lambda: {"a": None})
    monkeypatch.setattr(os, "environ", os.environ.copy())
    for flags in (["--patience=0"], [], ["--limit=180"], ["--limit=300"]):
        monkeypatch.setattr(sys, "argv", ["race", f"--folder={tmp_path}", *flags])
        race.main()
    assert limits == [150, 200, 300]
    assert "stopped at 300 s" in capsys.readouterr().out
