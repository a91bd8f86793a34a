"""Cutting planes inside the scenarios raise the bound of `benders`, and never past the optimum."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import distsp
from distsp.methods.benders import branch_and_cut, tightening
from distsp.methods.benders.node_sweeps import NODES_A_SWEEP, NodeSweeps
from distsp.methods.benders.recourse import Recourse
from distsp.methods.benders.tightening import Prospect
from distsp.methods.benders.tightening_trial import TighteningTrial
from tests.methods.test_tree_search import assert_ends_at
from tests.support import depots
from tests.support.depots import at_once, problem
from tests.support.examples import examples
from tests.support.modelled import lumpy, optimum_by_scipy
from tests.support.running import assert_brackets, context_of, solved, summaries_of


def bound_before_the_search(monkeypatch, own, is_tightened):
    bounds = []

    def note(method, state):
        bounds.append(method._own_bound)
        return False

    with monkeypatch.context() as patch:
        patch.setattr(TighteningTrial, "is_due_before_search", lambda *_: False)
        patch.setattr(TighteningTrial, "is_due_in_search", lambda *_: False)
        if is_tightened:
            at_once(patch)
        patch.setattr(branch_and_cut.BranchAndCut, "_strengthen", note)
        result = solved(own, method="benders", heuristics=False)
    is_closed = len(bounds) == 1 and is_tightened  # by the planes, with no second search
    return result.certificate.bound if is_closed else bounds[-1]


def trial_of(bound):
    context = context_of(problem()._problem)
    context.certificate.offer_ceiling(200.0, "test")
    context.certificate.offer_bound(bound)
    return context.certificate, TighteningTrial(context)


@pytest.mark.parametrize(
    ("rise", "prospect", "is_due"),
    [
        (0.0001, Prospect(30, 1), True),
        (0.1, Prospect(30, 0), False),  # the search is quick
        (0.002, Prospect(5, 0), False),  # its tree is worth more
        (0.0001, Prospect(30, 100), False),  # the planes would take too long
    ],
)
def test_only_a_slow_search_is_given_up(rise, prospect, is_due):
    (certificate, trial), verdicts = trial_of(100.0), []
    trial.begin_search(100.0)
    for step in range(100):
        certificate.offer_bound(200 - 100 * (1 - rise) ** step)
        trial.note_step(0.0)
        verdicts.append(trial.is_due_in_search(100.0, lambda *_: prospect))
    assert any(verdicts) == is_due


@pytest.mark.parametrize(("lift", "is_due"), [(30.0, True), (1.0, False)])
def test_only_a_large_lift_comes_before_the_search_and_is_sampled_once(lift, is_due):
    (_, trial), verdicts, samples = trial_of(100.0), [], [Prospect(lift, 0.1)]
    for _ in range(40):
        trial.note_step(0.0)
        verdicts.append(trial.is_due_before_search(100.1, 100.0, lambda *_: samples.pop()))
    assert not verdicts[0] and verdicts[-1] == is_due


@pytest.mark.parametrize(("closed", "share"), [(2.0, 0.7), (0.0, 0.03)])
def test_sweeps_at_nodes_get_the_share_that_they_earn(closed, share):
    sweeps, work = NodeSweeps(is_timed=False), 0
    for _ in range(20_000):
        for _ in range(sweeps.is_due()):
            sweeps.record(closed)
            work += NODES_A_SWEEP
    assert work / (work + 20_000) == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_they_close_most_of_the_relaxations_gap(seed, monkeypatch):
    truth = optimum_by_scipy(own := problem(seed)._problem)
    relaxed, tightened = (bound_before_the_search(monkeypatch, own, it) for it in (False, True))
    assert relaxed < 0.8 * truth and -1e-6 < truth - tightened < 0.1 * (truth - relaxed)


def test_the_first_stages_own_rows_take_part_in_the_planes():
    """Recourse pays for the difference of two binaries. Only their row makes that their sum."""
    first = distsp.StageArrays(
        cost=[-0.9, -0.9], matrix=np.ones((1, 2)), row_upper=1.0, upper=1.0, integer=True
    )
    second = distsp.StageArrays(
        cost=[1.0], matrix=np.ones((2, 1)), link=np.array([[1.0, -1], [-1, 1]]), row_lower=0.0
    )
    context = context_of(distsp.from_arrays([first, second])._problem)
    recourse = Recourse(context, 1)
    centre = recourse.master.point_at(np.array([0.5, 0.5]))
    assert (
        tightening.Tightening(context, recourse.tree, 0.0).prospect(centre, -0.9, 1.0).lift >= 0.49
    )


@examples(10)
@given(st.integers(0, 10**4), st.sampled_from(["integer", "binary", "mixed"]), st.booleans())
def test_on_random_problems_every_bound_holds(seed, state, has_integer_recourse):
    own = lumpy(seed, 2, state, has_integer_recourse and state != "mixed")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("distsp.subproblems.cost_table.MAX_DECISIONS", 1)
        patch.setattr(tightening, "WORTHWHILE", 0.0)
        at_once(patch)
        if solved(own, method="ef").status == "optimal":
            assert_ends_at(optimum_by_scipy(own), own, method="benders")


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_on_several_ranks_some_of_which_may_have_no_scenario(ranks):
    counts = 2, 13
    commands = [
        [depots.__file__, f"-pscenarios={it}", "-pis_eager=true", "--method=benders"]
        for it in counts
    ]
    for count, summary in zip(counts, summaries_of(commands, ranks), strict=True):
        assert summary["status"] == "optimal"
        assert_brackets(summary, optimum_by_scipy(problem(scenarios=count)._problem))
