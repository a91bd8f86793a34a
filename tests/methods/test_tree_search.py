"""Both tree searches end at SciPy's optimum of the extensive form, and lose no node on the way."""

import itertools

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies as st

import distsp
from distsp.cuts import master_problem
from distsp.examples.catalogue import build_example
from distsp.methods.benders import branch_and_cut
from distsp.methods.benders.benders import Benders
from distsp.methods.benders.recourse import Recourse
from distsp.methods.branching import bb
from distsp.methods.branching.reduced_costs import ReducedCostFixing
from distsp.methods.branching.search import _donors
from distsp.solvers.backends import scip
from distsp.solvers.interface import Solutions
from distsp.solvers.solver import Solver
from tests.support.examples import examples
from tests.support.modelled import lumpy, optimum_by_scipy, stage
from tests.support.random_trees import disturbed, random_problem
from tests.support.running import ROOT, assert_brackets, optimum, solved, summaries_of
from tests.support.searching import shifts

MODEL = ROOT / "tests" / "support" / "lumpy_model.py"
# The stages, the kind of state, and whether the recourse has integers.
FOR_BENDERS = [(2, "integer", True), (2, "binary", True), (2, "mixed", False), (3, "mixed", False)]
DEMANDS = np.linspace(10, 100, 50)


def assert_ends_at(truth, problem, **options):
    result, slack = solved(problem, **options), 1e-6 * max(1, abs(truth))
    assert all(it.bound - slack <= truth <= it.objective + slack for it in result.history)
    assert result.status == "optimal"
    return result


@pytest.fixture
def without_fallback(monkeypatch):
    """A master that is solved afresh would hide a search that has failed."""
    monkeypatch.setattr(Benders, "_with_integer_master", None)


def test_a_master_that_is_solved_afresh_is_cut_short_and_still_ends(monkeypatch):
    monkeypatch.setattr(branch_and_cut.effort, "suits_search", lambda *_: False)
    monkeypatch.setattr(master_problem, "INTEGER_SHARE", 0.0)
    solve, flags = master_problem.MasterProblem._solve, []

    def noting(master, steer):
        monkeypatch.setattr(master_problem, "INTEGER_SECONDS", 0.0 if sum(flags) < 8 else 100.0)
        point = solve(master, steer)
        flags.append(master.was_cut_short)
        return point

    monkeypatch.setattr(master_problem.MasterProblem, "_solve", noting)
    problem = lumpy(2, 2, "mixed", False)
    assert_ends_at(optimum_by_scipy(problem), problem, method="benders", heuristics=False)
    assert any(flags)


def test_a_rounding_whose_milps_find_nothing_in_time_loses_only_its_policy(monkeypatch):
    hurried, claim, policies = Recourse.price_in_a_hurry, Solver.claim, []

    def finding_nothing(solver, programs, keys, limits):
        if limits.seconds:
            return claim(solver, programs, keys, limits)
        return Solutions.unsolved(programs)

    def with_no_time(recourse, point, to_beat, seconds):
        hurried(recourse, point, np.inf, 0.0)
        policies.append(recourse._context.certificate.policy)

    monkeypatch.setattr(Solver, "claim", finding_nothing)
    monkeypatch.setattr(Recourse, "price_in_a_hurry", with_no_time)
    problem = shifts()._problem
    assert_ends_at(optimum_by_scipy(problem), problem, method="benders", heuristics=False)
    assert policies[0] is None


@examples(5)
@given(st.integers(0, 40), st.integers(2, 4))
def test_bb_on_random_trees(seed, stages):
    problem = lumpy(seed, stages)
    if solved(problem, method="ef").status == "infeasible":
        assert solved(problem, method="bb").status == "infeasible"
    else:
        assert_ends_at(optimum_by_scipy(problem), problem, method="bb")


@pytest.mark.parametrize("seed", [1, 3, 9])
def test_bb_without_complete_recourse_and_with_fractional_bounds(seed):
    problem = random_problem(seed, stages=2 + seed % 3, integers=True, boxed=True)[0]
    problem = disturbed(problem, seed, ["row_lower", "row_upper"] if seed == 1 else ["cost"])
    assert_ends_at(optimum(problem), problem, method="bb")


@pytest.mark.slow
def test_bb_branches_below_the_root():
    problem = lumpy(1, stages=3)
    hull = solved(problem, method="sdm-alm").summary()
    assert hull["bound"] < optimum_by_scipy(problem) - 1e-2
    assert_ends_at(optimum_by_scipy(problem), problem, method="bb", bundle_size=1)


@pytest.mark.slow
def test_bb_branches_on_a_column_that_a_row_holds_alone():
    """It is part of another row's tender too, and no box of that tender closes the gap."""
    problem = lumpy(11, stages=3)
    assert_ends_at(optimum_by_scipy(problem), problem, method="bb", max_iterations=150)


def test_bb_does_not_wander_along_a_ray_that_costs_nothing():
    """Far enough out, the rows' relative tolerance would pass a policy below the optimum."""
    problem = random_problem(33, stages=2, integers=True)[0]
    problem = disturbed(problem, 33, ["row_lower", "row_upper"])
    result = assert_ends_at(optimum_by_scipy(problem), problem, method="bb", time_limit=120)
    assert np.abs(result.certificate.policy.decisions[0]).max() < 1e5


@pytest.mark.slow
def test_bb_closes_the_gap_of_a_continuous_size_and_a_fixed_charge():
    rows = [[0, 1, 0, 0], [-60, 0, 1, 0], [0, 1, 1, 1]]  # rent, and own, rented and bought supply
    limits = np.column_stack([np.zeros((50, 2)), DEMANDS])
    second = stage(
        [1500, 20, 40, 300],
        rows,
        [[-1], [0], [0]],
        row_lower=limits - [np.inf, np.inf, 0],
        row_upper=limits,
        upper=[1, np.inf, np.inf, np.inf],
        integer=[True, False, False, False],
    )

    def cost(size):
        short = np.maximum(DEMANDS - size, 0)
        rented = 1500 + 20 * (2 * short + 13 * np.maximum(short - 60, 0))
        return 60 * size + np.mean(20 * (DEMANDS - short) + np.minimum(300 * short, rented))

    truth = min(map(cost, np.clip([*DEMANDS, *(DEMANDS - 60)], 0, None)))
    problem = distsp.from_arrays([stage([60], upper=120), second])._problem
    assert solved(problem, method="sdm-alm").summary()["gap"] > 0.05
    assert_ends_at(truth, problem, method="bb")


@pytest.mark.parametrize("method", ["bb", "benders"])
def test_scenarios_whose_hulls_meet_but_whose_integers_do_not(method):
    """One scenario needs an even first stage, and the other an odd one."""
    parities = [[0], [1]]
    first = stage([1, 0], [[1, 0]], None, [0], [7], upper=10**5, integer=True)
    second = stage([0], [[-2]], [[1, 0]], parities, parities, integer=True)
    assert distsp.solve(distsp.from_arrays([first, second]), method).status == "infeasible"


def test_reduced_costs_tighten_nodes(monkeypatch):
    found, limits = [], ReducedCostFixing.limits
    monkeypatch.setattr(
        ReducedCostFixing, "limits", lambda *given: found.append(limits(*given)) or found[-1]
    )
    problem = build_example("dcap", {"scenarios": 12}, 0)
    assert_ends_at(optimum(problem), problem, method="bb")
    assert sum(map(len, found))


def test_capacities_that_add_up_over_periods_are_tenders():
    problem = build_example("dcap", {"resources": 2, "periods": 3, "scenarios": 4}, 0)
    tenders = solved(problem, method="bb", max_iterations=0).snapshot()["tenders"]
    assert sorted(tenders.sum(axis=1)) == [2, 2, 3, 3]


def test_nodes_that_inherit_nothing_start_from_the_latest(monkeypatch):
    monkeypatch.setattr(bb, "MOST_INHERITED_BYTES", 0)
    problem = lumpy(3)
    assert_ends_at(optimum_by_scipy(problem), problem, method="bb")


@pytest.mark.parametrize("shape", FOR_BENDERS, ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_branch_and_cut_on_random_trees(seed, shape, without_fallback, monkeypatch):
    monkeypatch.setattr("distsp.subproblems.cost_table.MAX_DECISIONS", 1)
    problem = lumpy(seed, *shape)
    assert_ends_at(optimum_by_scipy(problem), problem, method="benders")


def test_a_named_solver_solves_the_master_afresh(monkeypatch):
    monkeypatch.setattr(branch_and_cut, "TreeSearch", None)
    problem = lumpy(2, 2, "mixed", False)
    assert_ends_at(optimum_by_scipy(problem), problem, method="benders", solver="highs")


def test_strengthened_cuts_raise_the_bound_before_the_search(monkeypatch):
    """Each scenario pays a fixed charge, of which its LP sees a hundredth."""
    first = stage([1, 1], upper=500, integer=True)
    rows, needs = [[1, 0], [-1, 100]], [[1, 0], [2, 0]]
    second = stage([0, 50], rows, [[0, 0], [0.001, 0]], needs, integer=[False, True])
    problem, bounds = distsp.from_arrays([first, second])._problem, []
    plant = branch_and_cut.BranchAndCut._plant

    def noting(method, state):
        bounds.append(method._certificate.bound)
        return plant(method, state)

    monkeypatch.setattr(branch_and_cut.BranchAndCut, "_plant", noting)
    assert_ends_at(50, problem, method="benders")
    assert all(bound > 40 for bound in bounds)
    monkeypatch.setattr(branch_and_cut, "WORTHWHILE", 1e9)
    assert_ends_at(50, problem, method="benders")
    assert bounds[-1] < 2  # with one integer optimality cut, at the corner


def test_idle_teams_are_fed_by_those_with_most_to_give():
    assert _donors(np.array([0, 40, 0, 1, 0, 18])) == {0: 1, 2: 1, 4: 1}
    assert _donors(np.array([0, 40, 0, 0, 0, 18]))[4] == 5
    assert not _donors(np.array([0, 1, 1]))


@pytest.mark.parametrize("ranks", [2, pytest.param(6, marks=pytest.mark.long)])
def test_on_real_ranks(ranks, monkeypatch):
    """With six ranks, and under `benders` with two, teams search apart."""
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    cases = [("bb", seed, (2 + seed % 3, "mixed", True)) for seed in (ranks // 6, 2 + ranks // 6)]
    cases += [("benders", ranks // 6, shape) for shape in FOR_BENDERS]
    names = "stages", "state", "has_integer_recourse"
    commands = [
        [MODEL, "--method", method, f"-pseed={seed}"]
        + [f"-p{name}={str(value).lower()}" for name, value in zip(names, shape, strict=True)]
        for method, seed, shape in cases
    ]
    for (method, seed, shape), summary in zip(cases, summaries_of(commands, ranks), strict=True):
        assert (summary["status"], summary["method"]) == ("optimal", method)
        assert_brackets(summary, optimum_by_scipy(lumpy(seed, *shape)), tolerance=1e-6)


def open_nodes(path):
    with h5py.File(path) as file:
        state = file["state/common"]
        limits = np.split(state["open_limits"][()], np.cumsum(state["open_sizes"][()]).astype(int))
        pairs = zip(state["open_bounds"][()].tolist(), limits, strict=False)
        return sorted((bound, sorted(own.tolist())) for bound, own in pairs)


KNAPSACKS = """
import numpy as np, distsp
random = np.random.default_rng(0)
sizes, links = random.integers(20, 99, (6, 45)), random.integers(0, 9, (4, 2, 45))
first = distsp.StageArrays(
    cost=sizes.mean(axis=0) + random.uniform(0, 20, 45), matrix=sizes,
    row_lower=sizes.sum(axis=1) / 2, upper=1, integer=True,
)
second = distsp.StageArrays(cost=[1, 1], matrix=np.eye(2), link=links, row_lower=[99, 99])
problem = distsp.from_arrays([first, second])
"""


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bb", "benders"])
def test_a_search_stopped_on_2_ranks_keeps_its_nodes_and_bound_on_3(method, tmp_path):
    (model := tmp_path / "knapsacks.py").write_text(KNAPSACKS)
    problem = [model] if method == "benders" else ["example:dcap", "-pscenarios=12", "--gap", 5e-5]
    command = [*problem, "--method", method, "--resume", "--output", path := tmp_path / "run.h5"]
    # Teams' rounds go by the clock, so no fixed number of them is sure to stop within the tree.
    for limit in itertools.count(4 if method == "benders" else 21):
        (stopped,) = summaries_of([[*command, "--max-iterations", limit]], ranks=2)
        assert stopped["status"] == "iteration_limit"
        if len(nodes := open_nodes(path)) > 2:
            break
    assert nodes[0][0] == pytest.approx(stopped["bound"])
    (again := tmp_path / "again.h5").write_bytes(path.read_bytes())
    commands = (
        [*command[:-1], again, "--max-iterations", limit],
        command,
        [*problem, "--method", "ef"],
    )
    idle, ended, whole = summaries_of(commands, ranks=3)
    assert open_nodes(again) == nodes and idle["bound"] == stopped["bound"]
    assert ended["status"] == "optimal" and ended["bound"] > stopped["bound"]
    assert ended["bound"] <= whole["objective"] * (1 + 1e-9)
    assert ended["objective"] == pytest.approx(whole["objective"], rel=4e-4)


@pytest.mark.parametrize(("scale", "are_wide"), [(1, False), (1000, True)])
def test_a_master_is_wide_by_its_quantities_and_not_by_its_costs(scale, are_wide, monkeypatch):
    """Or else small counts would lose the rounding cuts that close their gap."""
    seen, mind = [], scip.mind_wide_integers
    monkeypatch.setattr(scip, "mind_wide_integers", lambda *a: (seen.append(a[-1]), mind(*a)))
    needs = scale * np.array([[13.3, 21.1], [17.7, 9.4], [29.9, 11.2]])
    root = stage([7.0, 9.0], np.zeros((0, 2)), None, 0, 0, 0, np.inf, integer=True)
    own, link = np.eye(2, 3), np.array([[3.0, 1.0], [1.0, 4.0]])
    problem = distsp.from_arrays(
        [root, stage([9.0, 9.0, 1e5], own, link, needs, np.inf, [0, 0, 1], np.inf)]
    )._problem
    result = solved(problem, method="benders", gap=1e-9)
    assert result.summary()["objective"] == pytest.approx(optimum_by_scipy(problem), rel=1e-8)
    assert seen[0][:2].tolist() == [are_wide] * 2
