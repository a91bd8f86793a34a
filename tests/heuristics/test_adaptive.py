"""The adaptive search: each heuristic gains, nothing that it offers is wrong, and ranks add up."""

import json
import os
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, strategies as st

import distsp
from distsp.heuristics.adaptive import lp_dive, pricing, search
from distsp.heuristics.adaptive.descent import Descent
from distsp.heuristics.adaptive.extensive_form import ExtensiveForm
from distsp.heuristics.adaptive.large_neighbourhoods import Visit
from distsp.heuristics.adaptive.merging import merged
from distsp.heuristics.adaptive.moves import Moves
from distsp.heuristics.adaptive.rewards import Bandit
from distsp.heuristics.adaptive.workspace import Workspace
from distsp.solvers.interface import NO_LIMITS, Solutions, SolverSettings
from distsp.transforms.risk import with_cvar
from tests.heuristics.test_heuristics import SITES
from tests.support import searching
from tests.support.examples import examples
from tests.support.modelled import lumpy, optimum_by_scipy
from tests.support.random_trees import random_problem
from tests.support.running import ROOT, assert_brackets, context_of, python
from tests.support.searching import LONG, CountedSearch, eager_search, lots, shifts

LOTS, SHIFTS = lots()._problem, shifts()._problem
KINDS = {kind.name: kind for kind in search.ADAPTIVE_HEURISTICS}
CONSTRUCTIVE = "mean-value dive", "dive", "mean value", "single scenario"
# The first job goes to the first worker, and so do all others. Every set-up is made.
POOR = {"shifts": (SHIFTS, np.arange(21) < 7), "lots": (LOTS, np.ones(3))}
IMPROVING = {
    "local search": "shifts",
    "local branching": "shifts",
    "proximity search": "shifts",
    "master rins": "shifts",
    "master groups": "shifts",
    "relaxed rounding": "shifts",
    "group search": "lots",
    "subtree search": "lots",
    "relaxation search": "lots",
    "crossover": "lots",
}


def workspace_of(problem):
    workspace = Workspace(problem, SolverSettings(), 0)
    workspace.begin_slice(LONG, np.inf, -np.inf, 1.0)
    return workspace


def solution(workspace, root=None, is_relaxed=False):
    """The best with these integers at the root, and with those of later stages at one if they are
    bounded."""
    program = workspace.form.program
    lower, upper = program.lower.copy(), program.upper.copy()
    if root is not None:
        at = np.flatnonzero(program.integer & (upper[0] == 1))
        lower[0, at] = upper[0, at] = np.append(root, np.ones(len(at) - len(root)))
    program = replace(program, lower=lower, upper=upper, integer=program.integer & (not is_relaxed))
    return workspace.solve(program, NO_LIMITS).x[0]


def attempts(workspace, name, count):
    heuristic = KINDS[name](workspace)
    for _ in range(count):
        if heuristic.is_ready:
            list(heuristic.attempt())


def test_every_heuristic_has_a_case():
    assert {*CONSTRUCTIVE, *IMPROVING, "critical scenarios"} == KINDS.keys()


@pytest.mark.parametrize("name", CONSTRUCTIVE)
@pytest.mark.parametrize("problem", [SHIFTS, LOTS], ids=["shifts", "lots"])
def test_it_makes_a_fair_policy_of_nothing(name, problem):
    if KINDS[name].applies_to(problem):
        attempts(workspace := workspace_of(problem), name, 1)
        assert 1 - 1e-9 <= workspace.cost / optimum_by_scipy(problem) < 1.35


@pytest.mark.parametrize("name", IMPROVING)
def test_it_closes_most_of_a_poor_policys_excess(name):
    problem, root = POOR[IMPROVING[name]]
    workspace, truth = workspace_of(problem), optimum_by_scipy(problem)
    workspace.take(solution(workspace, root))
    workspace.relaxed, excess = solution(workspace, is_relaxed=True), workspace.cost - truth
    workspace.relaxed_root = workspace.relaxed[: workspace.form.starts[1]]
    workspace.mates.append(solution(workspace))
    attempts(workspace, name, 40)
    if workspace.lead:
        list(pricing.price(workspace, workspace.lead))
    assert -1e-6 < workspace.cost - truth < excess / 3


def test_a_first_stage_without_recourse_is_repaired_by_cuts():
    attempts(workspace := workspace_of(SITES), "single scenario", 1)
    assert workspace.cost == pytest.approx(20)


def test_critical_scenarios_give_a_first_stage_where_only_integers_fail():
    """An even number of units must be left, or in the other scenario a multiple of three."""
    first = distsp.StageArrays(cost=[1], lower=1, upper=20, integer=True)
    second = distsp.StageArrays(
        cost=[0],
        matrix=np.array([[[2]], [[3]]]),
        link=[[-1]],
        row_lower=0,
        row_upper=0,
        integer=True,
    )
    workspace = workspace_of(distsp.from_arrays([first, second])._problem)
    attempts(workspace, "mean value", 1)
    assert workspace.x is None
    attempts(workspace, "critical scenarios", 3)
    assert workspace.cost == pytest.approx(6)


def test_a_tree_that_is_too_large_for_one_dive_is_decided_from_the_top():
    workspace = workspace_of(LOTS)
    workspace.dive_entries = workspace.form.entries / 4
    list(lp_dive.complete(workspace, workspace.held.copy()))
    assert workspace.relaxed is None
    assert 1 - 1e-9 <= workspace.cost / optimum_by_scipy(LOTS) < 1.35


def test_a_dive_that_is_stuck_ends_with_milps(monkeypatch):
    def stuck(*_):
        return False
        yield

    monkeypatch.setattr(Descent, "_round", stuck)
    attempts(workspace := workspace_of(LOTS), "dive", 1)
    assert 1 - 1e-9 <= workspace.cost / optimum_by_scipy(LOTS) < 1.5


def test_a_dive_that_is_slow_takes_fewer_scenarios(monkeypatch):
    workspace = workspace_of(LOTS)
    solve, most = workspace.solve, workspace.form.program.columns / 2
    workspace.slice_seconds = 0.0
    monkeypatch.setattr(lp_dive, "LP_SECONDS", 0.0)
    workspace.solve = lambda lp, *rest: (
        Solutions.unsolved(lp) if lp.columns > most else solve(lp, *rest)
    )
    attempts(workspace, "dive", 1)
    assert workspace.dive_entries < workspace.form.entries / 2 and workspace.cost < np.inf


def test_large_scenarios_are_priced_by_dives(monkeypatch):
    monkeypatch.setattr(pricing, "SEARCH_CELLS", 0)
    monkeypatch.setattr(pricing, "_by_milps", None)
    workspace = workspace_of(SHIFTS)
    list(pricing.price(workspace, workspace.lps.at(solution(workspace)[:21])))
    assert workspace.cost == pytest.approx(optimum_by_scipy(SHIFTS))


@examples(25)
@given(seed=st.integers(0, 10**6), quadratic=st.booleans(), stages=st.integers(2, 4))
def test_on_random_trees_every_policy_passes_its_check(seed, quadratic, stages):
    problem, truth = random_problem(seed, quadratic, boxed=True, stages=stages, integers=True)
    assume(problem.has_integers)
    context, costs = context_of(problem), []
    offer = context.certificate.offer_policy
    context.certificate.offer_policy = lambda *given: costs.append(it := offer(*given)) or it
    own = CountedSearch(context)
    own.steps = 30
    for _ in range(2):
        own.run()
    assert all(truth - 1e-5 * max(abs(truth), 1) <= it.cost < np.inf for it in costs)
    assert context.certificate.objective == pytest.approx(own._workspace.cost, abs=1e-6)


@pytest.mark.parametrize(
    "problem",
    [SHIFTS, LOTS, with_cvar(SHIFTS, 0.5, 0.8), lumpy(1), lumpy(2, 3), lumpy(5, 2, "binary")],
)
def test_the_search_alone_comes_near_the_optimum(problem):
    own, truth = CountedSearch(context := context_of(problem)), optimum_by_scipy(problem)
    for _ in range(200):
        if context.certificate.objective > truth + 0.01 * abs(truth):
            own.run()
    assert truth - 1e-6 <= context.certificate.objective <= truth + 0.01 * abs(truth)


def test_the_moves_are_all_the_feasible_ones():
    problem = shifts(jobs=4)._problem
    moves, root = Moves(problem, np.random.default_rng(0)), np.eye(3)[[0, 1, 1, 2]].T.ravel()
    simple, parts = moves.simple(root)
    plans = {np.eye(3)[list(it)].T.ravel().tobytes(): it for it in product(range(3), repeat=4)}
    for found, changes in ((simple, 1), (moves.exchanges(root, parts), 2)):
        reached = {plans[(root + it).tobytes()] for it in found.toarray()}
        distances = {it: (np.array(it) != [0, 1, 1, 2]).sum() for it in plans.values()}
        assert {it for it in distances if distances[it] == changes} <= reached


def test_gains_in_different_subtrees_add_up():
    form, workspace = ExtensiveForm(LOTS), workspace_of(LOTS)
    start, improved = solution(workspace, np.ones(3)), []
    for node in (0, 1):
        free = np.concatenate(
            [form.columns_of(*it).ravel() for it in form.subtree(1, node).items()]
        )
        (x := start.copy())[free] = workspace.solve(
            form.around(start, form.activities(start), free), NO_LIMITS
        ).x[0]
        improved.append(x)
    gains = [form.cost_of(start) - form.cost_of(x) for x in (*improved, merged(form, *improved))]
    assert form.is_feasible(merged(form, *improved))
    assert min(gains) > 1 and gains[2] == pytest.approx(gains[0] + gains[1])


@pytest.mark.parametrize(("room", "cost"), [(2, -5), (1, -3)])
def test_gains_that_share_a_row_add_up_only_if_it_has_room_for_both(room, cost):
    both = distsp.StageArrays(cost=[-2, -3], matrix=[[1, 1]], row_upper=room, upper=1, integer=True)
    form = ExtensiveForm(distsp.from_arrays([both, distsp.StageArrays(cost=[1])])._problem)
    assert form.cost_of(merged(form, *np.eye(2, 3))) == cost


@pytest.mark.slow
@pytest.mark.parametrize(("penalty", "unit"), [(1e9, 1.0), (1e3, 1e-5), (1e11, 1e5)])
def test_a_huge_penalty_or_a_wild_unit_does_not_mislead_it(penalty, unit):
    truth = optimum_by_scipy(lots(penalty=1e3)._problem)
    with eager_search():
        result = distsp.solve(lots(penalty=penalty, unit=unit), "bb", gap=0.01)
    assert truth * (1 - 1e-6) <= result.objective <= truth / 0.99
    assert any(it["policies"] for name, it in result.heuristics.items() if name in KINDS)


def test_time_follows_the_gains_and_no_choice_is_forgotten():
    bandit, rates, seconds = Bandit(), {"a": 1e-3, "b": 0.0, "c": 1e-4}, {}
    for best in "ab":
        seconds = dict.fromkeys(rates, 0.0)
        for _ in range(3000):
            seconds[chosen := bandit.choose(dict.fromkeys(rates, 0.01))] += 0.01
            bandit.record(chosen, 0.01 * rates[chosen], 0.01)
        assert seconds[best] > 0.6 * sum(seconds.values())
        rates = {"a": 0.0, "b": 1e-2, "c": 1e-4}
    assert seconds["c"] > 0


PRICING = """
import numpy as np
from distsp.heuristics.adaptive.pricing import price_together
from distsp.parallel.launch import connect
from distsp.timing import Timers
from tests.heuristics.test_adaptive import SHIFTS, solution, workspace_of

comm, workspace = connect(Timers()), workspace_of(SHIFTS)
roots = 1.0 * (np.arange(21) < 7), solution(workspace)[:21].round(), None
workspace.ripe = None if (root := roots[comm.rank]) is None else workspace.lps.at(root)
price_together(workspace, comm)
costs = comm.gather(workspace.cost)
print(*costs * comm.is_first)
"""


@pytest.mark.slow
def test_the_ranks_price_the_best_of_their_leads_together():
    done = python("-c", PRICING, ranks=3, cwd=ROOT)
    costs = list(map(float, done.stdout.split()))
    assert costs == pytest.approx([optimum_by_scipy(SHIFTS)] * 3, rel=1e-3), done.stderr


def test_a_group_ends_where_the_distance_jumps():
    search = KINDS["group search"](workspace_of(lots(items=9)._problem))
    columns = search.neighbourhood(None, search.shapes[0], Visit(2, 0, 0), 4)
    assert len(columns) == 9 and len(set(columns % 9)) == 1  # one item, at a node and its children


def eagerly(commands, ranks, **variables):
    words = json.dumps([[*map(str, command), "--json"] for command in commands])
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **variables}
    done = python("-m", "tests.support.searching", words, ranks=ranks, env=environment)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "shares"), [(1, ""), (2, ""), (3, ""), (2, "1"), (3, "1")])
def test_it_runs_beside_every_method_and_its_policy_is_saved(ranks, shares, tmp_path):
    cases = [("shifts", it) for it in ("benders", "bb", "ph", "fwph", "sdm-alm")]
    cases += [("lots", it) for it in ("bb", "ph", "sdm-alm")]
    commands = []
    for kind, method in cases:
        own = searching.__file__, f"-pkind={kind}", "--output", tmp_path / f"{kind}{method}.h5"
        commands.append([*own, f"--method={method}", "--gap=0.02", "--time-limit=3"])
        commands.append([*own, "--resume", "--max-iterations=0"])
    summaries, log = eagerly(commands, ranks, SHARES=shares)
    truths = {"shifts": optimum_by_scipy(SHIFTS), "lots": optimum_by_scipy(LOTS)}
    for (kind, _), first, resumed in zip(cases, summaries[::2], summaries[1::2], strict=True):
        assert_brackets(first, truths[kind], tolerance=1e-6)
        assert resumed["objective"] <= first["objective"] + 1e-9
    credits = [it for summary in summaries for it in summary.get("heuristics", {}).items()]
    winners = {name for name, it in credits if it["policies"] and name in KINDS}
    assert winners and any(line.endswith(tuple(winners)) for line in log.splitlines())
