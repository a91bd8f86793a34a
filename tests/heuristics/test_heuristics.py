"""Each heuristic finds a policy, or a better one, that the others before it do not."""

import numpy as np
import pytest

import distsp
from distsp.examples.catalogue import build_example
from distsp.heuristics import neighbourhood, search
from distsp.heuristics.averaging import Averaging
from distsp.heuristics.guide import Budget, BundleGuide
from distsp.heuristics.pattern_search import PatternSearch
from distsp.heuristics.rens import Rens
from distsp.heuristics.repair import Repair
from distsp.heuristics.rins import Rins
from distsp.heuristics.rounding import Rounding
from distsp.subproblems.bundle_solver import BundleSolver
from distsp.subproblems.bundles import Bundles
from tests.support import newsvendor
from tests.support.newsvendor import CORE, core_with
from tests.support.running import context_of

DCAP = build_example("dcap", {"tasks": 2, "periods": 2, "scenarios": 8}, 3)
# Each of twenty scenarios needs a site of its own, which no mean or quantile of them opens.
SITES = distsp.from_arrays(
    [
        distsp.StageArrays(cost=np.ones(20), upper=1, integer=True),
        distsp.StageArrays(cost=[1], matrix=[[0]], link=np.eye(20)[:, None, :], row_lower=[1]),
    ]
)._problem
# name: a problem, the heuristics before it, and itself
CASES = {
    "averaging": (build_example("farmer", {}, 0), [], Averaging),
    "rounding": (DCAP, [], Rounding),
    "repair": (SITES, [Rounding], Repair),
    "rens": (SITES, [Rounding], Rens),
    "rins": (DCAP, [Rounding], Rins),
    "pattern search": (DCAP, [Rounding], PatternSearch),
}


def searched(problem, root=None):
    """The certificate of a search near the bundles' own solutions, or near a first stage."""
    context = context_of(problem)
    bundles = Bundles(problem, 1, context.comm, context.solver)
    solutions, _ = BundleSolver(bundles).sweep([family.programs for family in bundles.families])
    if root is not None:
        solutions[0].x[:, 0] = root
    guide = BundleGuide.near(bundles, [found.x for found in solutions])
    search.PolicySearch(context, bundles).improve(guide, Budget(is_thorough=True))
    return context.certificate


def test_every_heuristic_has_a_case():
    assert [kind.name for kind in search.HEURISTICS] == list(CASES)


@pytest.mark.parametrize("name", CASES)
def test_it_improves_on_the_others(name, monkeypatch):
    problem, others, itself = CASES[name]
    monkeypatch.setattr(search, "HEURISTICS", others)
    before = searched(problem)
    monkeypatch.setattr(search, "HEURISTICS", [*others, itself])
    after = searched(problem)
    assert after.objective < before.objective - 1e-3
    assert after.phases["policy"] == name


@pytest.mark.parametrize(
    "core", [core_with("BOUNDS\n UP B BUY 25"), CORE.replace("100.0", " 25.0")]
)
@pytest.mark.parametrize("excess", [1e-7, 1e-3])
def test_a_candidate_just_outside_a_limit_gives_a_policy(tmp_path, core, excess):
    problem = newsvendor.read(tmp_path, core=core)
    assert searched(problem, 25 + excess).objective == pytest.approx(25 - 3 * 17.5)


@pytest.mark.parametrize("buy", [0, 30 - 1e-5, 30 - 1e-7])
def test_a_candidate_without_recourse_is_moved(tmp_path, buy):
    problem = newsvendor.read(tmp_path, core=CORE.replace(" L  DEMAND", " E  DEMAND"))
    assert searched(problem, buy).objective == pytest.approx(-30)


def test_a_neighbourhood_that_is_too_large_is_searched_in_windows(monkeypatch):
    sizes, joined = [], neighbourhood.joined

    def measured(fragments):
        sizes.append(len((whole := joined(fragments)).places))
        return whole

    monkeypatch.setattr(neighbourhood, "joined", measured)
    context = context_of(DCAP)
    bundles = Bundles(DCAP, 1, context.comm, context.solver)
    start = searched(DCAP)
    values = bundles.padded(bundles.solutions_of(start.policy))
    is_fixed = np.zeros(values.shape, bool)
    neighbourhood.Neighbourhoods(bundles).solve(values.copy(), is_fixed, Budget(is_last=True), True)
    whole, sizes[:] = max(sizes), []
    monkeypatch.setattr(neighbourhood, "MOST_ENTRIES", 100)
    windows = neighbourhood.Neighbourhoods(bundles)
    for _ in range(3):
        policy, _ = windows.solve(values.copy(), is_fixed, Budget(is_last=True), True)
        assert context.certificate.offer_policy(policy).capped <= start.objective + 1e-6
    assert 0 < max(sizes) < whole / 2
