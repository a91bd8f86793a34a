import json

import highspy
import numpy as np
import pytest

import distsp
from tests.support.farmer import farmer
from tests.support.running import ROOT, python

ON_RANKS = """
import json
import numpy as np
from mpi4py import MPI
import distsp
from tests.support.farmer import farmer

world, built = MPI.COMM_WORLD, []
problem = farmer(weather=np.linspace(0.8, 1.2, 7))
build = problem._build
problem._build = lambda factor: built.append(factor) or build(factor)
result = distsp.solve(problem, "ph", 1e-7)
stopped = distsp.solve(problem, "ph", 0, callback=(lambda _: True) if world.rank == 1 else None)
count = len(built)
team = distsp.solve(farmer(), "ph", 1e-7, comm=world.Split(world.rank // 2))
judged = distsp.evaluate(problem, result, sample=5, replications=2)
try:
    distsp.solve(farmer(weather=[1, 1, None]))
except distsp.InputError as error:
    message = str(error)
own = {
    "same": [result.objective, result.first_stage, result.values("trade[2]").tolist(), message],
    "stopped": [stopped.status, stopped.iterations],
    "built": count,
    "team": [team.ranks, round(team.objective)],
    "gap": judged.replications.gap.high,
}
every = world.gather(own)
if every:
    print(json.dumps(every))
"""


@pytest.mark.slow
def test_ranks_build_their_share_and_all_get_the_result():
    done = python("-c", ON_RANKS, ranks=3, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    every, problem = json.loads(done.stdout), farmer(weather=np.linspace(0.8, 1.2, 7))
    alone = distsp.solve(problem)
    judged = distsp.evaluate(problem, every[0]["same"][1], sample=5, replications=2)
    assert [own["built"] for own in every] == [3, 2, 2]
    assert [own["team"] for own in every] == [[2, -108390], [2, -108390], [1, -108390]]
    for own in every:
        assert own["same"] == every[0]["same"] and own["stopped"] == ["interrupted", 0]
        assert own["gap"] == pytest.approx(judged.replications.gap.high)
    objective, _, sales, message = every[0]["same"]
    assert objective == pytest.approx(alone.objective)
    assert sales == pytest.approx(alone.values("trade[2]"), abs=0.1)
    assert message.startswith("scenario 3: farmer.py, line")


def test_an_exception_on_one_rank_ends_the_job():
    script = (
        "import distsp; from mpi4py import MPI; "
        "distsp.solve('example:farmer', 'ph', callback=lambda _: 1 / MPI.COMM_WORLD.rank < 0)"
    )
    done = python("-c", script, ranks=2)
    assert done.returncode and "ZeroDivisionError" in done.stderr


def test_the_callback_sees_each_iteration_and_a_stopped_run_resumes(tmp_path):
    seen, problem = [], distsp.load("example:aircond", branching=(3, 3, 2))
    options = {"bundle_size": np.int64(1), "output": tmp_path / "run.h5", "resume": True}
    first = distsp.solve(
        problem, "ph", callback=lambda i: seen.append(i) or len(seen) > 3, **options
    )
    assert [one.iteration for one in seen] == [0, 1, 2, 3] and first.status == "interrupted"
    second = distsp.solve(problem, "ph", **options)
    assert second.status == "optimal" and second.history[2] == seen[2]
    assert second.probabilities @ second.costs == pytest.approx(second.objective)


def test_it_shares_a_process_with_the_users_own_highs():
    def own_run(threads):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", threads)
        highs.addVariable(0, 1, 1)
        return highs.run()

    highspy.Highs.resetGlobalScheduler(True)
    assert own_run(2) == highspy.HighsStatus.kOk
    assert distsp.solve(distsp.load("example:sslp", scenarios=2)).status == "optimal"
    assert own_run(3) == highspy.HighsStatus.kOk


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"timelimit": 3}, "did you mean 'time_limit'"),
        ({"method": "pH"}, "did you mean 'ph'"),
        ({"cvar": 0.5}, "WEIGHT,LEVEL"),
        ({"comm": "world"}, "mpi4py communicator"),
    ],
)
def test_bad_options_are_refused(keywords, cause):
    with pytest.raises(distsp.InputError, match=cause):
        distsp.solve("example:farmer", **keywords)
