import csv
import json

import numpy as np
import pyomo.environ as pyo
import pytest

import distsp
from distsp.cli.main import main
from tests.support.farmer import farmer
from tests.support.references import AIRCOND

MEAN_VALUE = {"acres[wheat]": 120, "acres[corn]": 80, "acres[beets]": 300}


def newsvendor(demands, must_serve=False, **keywords):
    demands = np.array(demands, float)[:, None]
    sale = {"cost": [-3], "matrix": [[1]], "link": [[-1]], "row_upper": 0, "upper": demands}
    second = distsp.StageArrays(**sale, lower=demands * must_serve, **keywords)
    return distsp.from_arrays([distsp.StageArrays(cost=[1], names=["order"]), second])


@pytest.mark.parametrize(("sense", "sign"), [(pyo.minimize, -1), (pyo.maximize, 1)])
def test_the_farmers_published_values(sense, sign):
    found = distsp.evaluate(farmer(sense))
    assert found.objective == pytest.approx(sign * 108390)
    assert (found.vss, found.evpi) == (pytest.approx(1150), pytest.approx(7015.6, abs=0.05))
    assert found.costs == pytest.approx(sign * np.array([48820, 109350, 167000]))
    assert found.distribution.cvar == pytest.approx(sign * 48820)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("x.json", json.dumps(MEAN_VALUE)),
        ("x.json", json.dumps({"status": "optimal", "first_stage": MEAN_VALUE})),
        ("x.csv", "acres[wheat];120,0\nacres[corn];80,0\nacres[beets];300,0"),
        ("x.csv", "acres[wheat],120\nacres[corn],80\nacres[beets],300"),
        (
            "x.csv",
            "\ufeffName;Value\r\nacres[beets];3e2\r\nacres[wheat];120\r\n;\r\nacres[corn];80",
        ),
    ],
)
def test_a_decision_from_a_file(in_scratch, capsys, name, text):
    (in_scratch / name).write_text(text)
    assert main(["evaluate", "example:farmer", "--decision", name, "--json", "--csv", "c.csv"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(-107240)
    rows = csv.DictReader((in_scratch / "c.csv").read_text().splitlines())
    totals = [float(row["objective"]) for row in rows]
    assert totals == pytest.approx([-55120, -118600, -148000])


def test_a_run_file_and_its_csv_give_back_the_runs_objective(in_scratch):
    distsp.solve("example:aircond", output="run.h5")
    distsp.report("run.h5", csv="run.csv")
    for name in ("run.h5", "run.csv"):
        assert distsp.evaluate("example:aircond", name).objective == pytest.approx(AIRCOND["3,3,2"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"acres[wheat]": 121}, "misses constraint land by 1"),
        ({"acres[wheat]": -1}, r"acres\[wheat\] cannot be -1"),
        ({"acres[Wheat]": 0}, r"did you mean 'acres\[wheat\]'"),
        ({"acres[wheat]": "1,5"}, "must be a plain number"),
    ],
)
def test_a_bad_decision_is_refused(change, cause):
    with pytest.raises(distsp.InputError, match=cause):
        distsp.evaluate("example:farmer", MEAN_VALUE | change)


def test_missing_recourse_is_counted_and_makes_the_vss_infinite():
    problem = newsvendor([10, 20, 60, 5], must_serve=True, probabilities=[0.5, 0.3, 0.2, 0])
    short, best = distsp.evaluate(problem, {"order": 20}), distsp.evaluate(problem)
    assert (short.status, short.objective) == ("infeasible", None)
    assert short.infeasible_probability == pytest.approx(0.2)
    assert short.costs == pytest.approx([-10, -40, np.inf, 5])
    assert best.vss is None and "VSS is infinite" in best.notes[0]
    assert best.evpi == pytest.approx(60 - 23)


def test_intervals_cover_a_closed_form():
    """Demand is uniform on [0, 100], so ordering q costs -2q + 0.015q², at best -200/3."""
    problem, covered = newsvendor(np.linspace(0, 100, 2001)), np.zeros(4)
    for seed in range(10):
        found = distsp.evaluate(problem, {"order": 40}, sample=40, seed=seed, replications=6)
        once = distsp.evaluate(problem, {"order": 40}, sample=40, seed=seed).estimate
        runs = found.replications
        covered += [
            once.low <= -56 <= once.high,
            found.estimate.low <= -56 <= found.estimate.high,
            runs.optimum[0] <= -200 / 3 <= runs.optimum[1],
            200 / 3 - 56 <= runs.gap.high <= 25,
        ]
    assert covered.min() >= 8


def test_no_interval_is_claimed_where_it_would_be_biased():
    problem = newsvendor(range(100))
    chosen = distsp.solve(problem, sample=10)
    assert distsp.evaluate(problem, chosen, sample=10).estimate is None
    assert distsp.evaluate(problem, chosen, sample=10, seed=1).estimate
    deep = distsp.evaluate("example:aircond", sample=2, replications=3)
    assert deep.replications.bound and not deep.replications.gap and not deep.estimate
