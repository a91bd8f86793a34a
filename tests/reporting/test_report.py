import csv
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

import distsp
from distsp.cli.main import main
from distsp.reporting.page import page
from distsp.reporting.runs import Run

NAMES = ["<script>alert(1)</script>", "=SUM(A1)", '$a^$,"b"\n&amp;', "007", "größe"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data)


def oddly_named(upper=1.0):
    first = distsp.StageArrays(cost=[-1] * 5, lower=0.5, upper=upper, names=NAMES)
    return distsp.from_arrays([first, distsp.StageArrays(cost=[[1], [2]], lower=1)], name="<b>")


def test_runs_overlay_in_one_page_where_names_stay_text(in_scratch):
    distsp.solve(oddly_named(), output="<i>.h5")
    distsp.solve(oddly_named(upper=0), output="infeasible.h5")
    distsp.solve("example:aircond", "ph", bundle_size=1, output="ph.h5")
    assert main(["report", "<i>.h5", "infeasible.h5", "ph.h5", "--output", "page.html"]) == 0
    shown = Page((in_scratch / "page.html").read_text())
    assert shown.tags.count("svg") == 6 and not {"script", "b"} & set(shown.tags)
    assert {*NAMES, "<b>", "<i>.h5", "regular[1]", "infeasible"} <= set(shown.texts)
    assert all(link.startswith("#") for link in shown.links)


def test_the_serial_share_follows_from_the_ranks_waits(in_scratch):
    """Of 10 seconds on four ranks, one is start-up, and in two the first rank works alone."""
    distsp.solve(oddly_named(), output="run.h5")
    run = Run.read(in_scratch / "run.h5")
    assert run.serial is None and "only of a run on several ranks" in page([run])
    seconds = {name: np.zeros(4) for name in run.seconds}
    seconds |= {"step": np.full(4, 9.0), "communication": np.array([0.0, 2, 2, 2])}
    options, summary = run.options | {"started_after": 1.0}, run.summary | {"ranks": 4}
    run = replace(run, seconds=seconds, options=options, summary=summary)
    assert run.serial == (3, 10)
    assert "(30%) were serial" in page([run]) and "9 ranks would take about 6.11" in page([run])
    assert replace(run, options=options | {"is_crowded": True}).serial is None


def test_the_csv_holds_every_node_and_no_formula(in_scratch):
    distsp.solve(oddly_named(), output="run.h5", cvar=(0.5, 0.5))
    distsp.report("run.h5", csv="run.csv")
    with (in_scratch / "run.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    names = [NAMES[0], "'=SUM(A1)", NAMES[2], "'007", NAMES[4], "x2[0]", "x2[0]"]
    assert [row["variable"] for row in rows] == names
    assert [float(row["probability"]) for row in rows[-3:]] == [1, 0.5, 0.5]
    assert distsp.evaluate(oddly_named(), "run.csv").objective == pytest.approx(-3.5)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "needs a run file"),
        ("none.h5", "no file none.h5"),
        ("run.html", "not a run file"),
        ("run.h5", "run.html exists"),
        ("run.h5 --output run.h5 --overwrite", "named twice"),
        ("run.h5 run.h5 --csv both.csv", "one run"),
        ("run.h5 --gap 1", "not an option of report"),
    ],
)
def test_mistakes_lose_nothing(in_scratch, capsys, words, cause):
    distsp.solve("example:farmer", output="run.h5")
    (in_scratch / "run.html").write_text("mine")
    before = {path: path.read_bytes() for path in in_scratch.iterdir()}
    assert main(["report", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in in_scratch.iterdir()} == before


def test_a_file_whose_tail_is_zeros_is_called_damaged(in_scratch):
    distsp.solve("example:aircond", "ph", output="run.h5")
    whole = (in_scratch / "run.h5").read_bytes()
    for kept in range(len(whole) // 2, len(whole.rstrip(b"\0")), 997):
        (in_scratch / "run.h5").write_bytes(whole[:kept].ljust(len(whole), b"\0"))
        with pytest.raises(distsp.InputError, match="is damaged"):
            distsp.report("run.h5")
