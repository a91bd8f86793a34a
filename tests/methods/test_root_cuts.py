"""On a deep tree, `bb` begins with cutting planes, and its search begins where they end."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, strategies as st

from distsp.methods.branching import root_cuts
from distsp.methods.branching.path_cuts import PathCuts
from distsp.methods.branching.relaxation import NodeRelaxation
from distsp.methods.branching.root_cuts import CutThenSearch
from distsp.methods.branching.whole_relaxation import WholeRelaxation
from distsp.programs.assemble import Subtrees, assemble
from distsp.solvers.solver import Solver
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.lagrangian import LagrangianRelaxation
from scaling_studies.families import replacement
from tests.support import searching
from tests.support.examples import examples
from tests.support.modelled import lumpy, optimum_by_scipy
from tests.support.random_trees import random_problem
from tests.support.running import assert_brackets, context_of, solved, summaries_of


def after_rounds(problem, rounds):
    context = context_of(problem)
    whole, paths = WholeRelaxation(context), PathCuts(context)
    vertices = [whole.solve(np.inf)]
    for _ in range(rounds):
        _, x, tight = vertices[-1]
        whole.add(x, [*whole.cuts_across_paths(x, tight), paths.separate(x, tight, 8, np.inf)])
        vertices.append(whole.solve(np.inf))
    return context, whole, vertices


@examples(10)
@given(st.integers(0, 10**4), st.integers(3, 4), st.sampled_from(["integer", "binary", "mixed"]))
def test_no_cut_removes_the_optimum_under_any_costs(seed, stages, state):
    problem = lumpy(seed, stages, state, True)
    program, random = assemble(problem, Subtrees.whole(problem.tree)), np.random.default_rng(seed)
    assume(solved(problem, method="ef").status == "optimal")
    context, whole, _ = after_rounds(problem, 4)
    for _ in range(3):
        other = replace(program, cost=program.cost * random.exponential(1, program.columns))
        x = Solver(context.solver).solve(other).x[0]
        assert whole._rows.cuts.excess(x).max(initial=0.0) <= 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_they_close_most_of_the_gap_of_lot_sizing(seed):
    truth = optimum_by_scipy(problem := searching.lots(seed)._problem)
    first, *_, last = (it.bound for it in after_rounds(problem, 12)[2])
    assert -1e-6 * truth < truth - last < 0.05 * (truth - first)


@examples(6)
@given(st.integers(0, 10**4), st.integers(1, 4))
def test_the_duals_are_optimal_multipliers_for_any_bundles(seed, size):
    problem, _ = random_problem(seed, stages=4)
    context, whole, (vertex,) = after_rounds(problem, 0)
    bundles = Bundles(problem, size, context.comm, context.solver)
    bound = LagrangianRelaxation(bundles).near(whole.prices().multipliers(bundles)).value
    assert bound == pytest.approx(vertex.bound, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("size", [1, 2])
def test_the_multipliers_keep_what_their_cuts_have_gained(size):
    truth = optimum_by_scipy(problem := replacement.problem(5, 4)._problem)
    context, whole, vertices = after_rounds(problem, 12)
    bundles = Bundles(problem, size, context.comm, context.solver)
    relaxation, w = LagrangianRelaxation(bundles), whole.prices().multipliers(bundles)
    blind, priced = (relaxation.near(it).value for it in (bundles.zeros(), w))
    assert blind < priced and 0.999 * vertices[-1].bound < priced <= truth + 1e-6


def test_multipliers_that_are_worse_than_none_are_dropped(monkeypatch):
    """The best cuts of lot sizing lie across paths."""
    first_sweep, kept = NodeRelaxation._first_sweep, []

    def noting(*given):
        kept.append(first_sweep(*given))
        return kept[-1]

    monkeypatch.setattr(NodeRelaxation, "_first_sweep", noting)
    monkeypatch.setattr(root_cuts, "WORTHWHILE", 1.0)
    monkeypatch.setattr(root_cuts, "FEWEST_ROUNDS", 0)
    solved(searching.lots()._problem, method="bb", max_iterations=30, heuristics=False)
    assert len(kept) == 1 and not kept[0].w.any()


def test_a_run_that_stops_among_the_cuts_goes_on(tmp_path, monkeypatch):
    problem, path, rounds = searching.lots(stages=3)._problem, tmp_path / "run.h5", []
    one = CutThenSearch._round
    monkeypatch.setattr(CutThenSearch, "_round", lambda *it: rounds.append(0) or one(*it))
    first = solved(problem, method="bb", max_iterations=2, output=path)
    assert len(rounds) == 3
    last = solved(problem, method="bb", resume=path)
    assert last.history[-1].bound >= first.certificate.bound
    assert last.status == "optimal"
    assert last.certificate.objective == pytest.approx(optimum_by_scipy(problem), rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_on_several_ranks(ranks):
    (summary,) = summaries_of([[searching.__file__, "--method=bb", "--gap=5e-3"]], ranks)
    assert summary["status"] == "optimal"
    assert_brackets(summary, optimum_by_scipy(searching.lots()._problem))
