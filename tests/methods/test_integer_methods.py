import pytest
from hypothesis import assume, given, strategies as st

from distsp.errors import InputError
from distsp.examples.catalogue import build_example
from distsp.examples.farmer import farmer
from tests.support import newsvendor
from tests.support.examples import examples
from tests.support.newsvendor import DEMANDS, core_with
from tests.support.random_trees import disturbed, random_problem
from tests.support.references import SMALL_EXAMPLES
from tests.support.running import assert_brackets, optimum, solved, summaries_of

WHOLE_UNITS = core_with("BOUNDS\n UI B BUY 99")
METHODS = ["fwph", "sdm-alm", "ph"]
EACH_METHOD = pytest.mark.parametrize("method", METHODS)


@examples(15)
@given(
    seed=st.integers(0, 10**6),
    bundle_size=st.integers(1, 4),
    stages=st.integers(2, 3),
    method=st.sampled_from(METHODS),
    t_max=st.sampled_from([None, 1, 3]),
    alpha=st.sampled_from([0.0, 1.0]),
)
def test_valid_at_every_iteration_on_random_trees(seed, bundle_size, stages, method, t_max, alpha):
    problem = random_problem(seed, boxed=True, stages=stages, integers=True)[0]
    assume(problem.has_integers)
    problem = disturbed(problem, seed, ["cost"])
    truth = optimum(problem)
    result = solved(
        problem, method=method, bundle_size=bundle_size, t_max=t_max, alpha=alpha, max_iterations=8
    )
    slack = 1e-6 * max(1, abs(truth))
    assert result.certificate.bound > -float("inf")
    assert result.certificate.policy  # though these trees lack complete recourse
    for record in result.history:
        assert record.bound - slack <= truth <= record.objective + slack


@EACH_METHOD
@pytest.mark.slow
def test_more_ranks_than_bundles(method, tmp_path):
    files = newsvendor.write(tmp_path, core=WHOLE_UNITS)
    options = [(), ("--bundle-size", 2), ("--rho", 0.5, "--t-max", 2)]
    for summary in summaries_of([(*files, "--method", method, *o) for o in options], ranks=4):
        assert summary["first_stage"] == {"BUY": 30}


@EACH_METHOD
def test_scenarios_with_no_common_decision_are_infeasible(method, tmp_path):
    core = WHOLE_UNITS.replace(" L  DEMAND", " E  DEMAND").replace(" L  STOCK", " E  STOCK")
    assert solved(newsvendor.read(tmp_path, DEMANDS, core), method=method).status == "infeasible"


@pytest.mark.parametrize("method", ["fwph", "sdm-alm"])
def test_continuous_problems_are_refused(method):
    with pytest.raises(InputError, match="benders or ph"):
        solved(farmer(), method=method)


@EACH_METHOD
def test_a_ray_in_the_recourse_is_unbounded(method, tmp_path):
    core = WHOLE_UNITS.replace("RHS\n", " GIFT COST -1\nRHS\n")
    assert solved(newsvendor.read(tmp_path, core=core), method=method).status == "unbounded"


@EACH_METHOD
def test_prices_may_leave_a_bundle_unbounded(method, tmp_path):
    problem = newsvendor.read(tmp_path, core=core_with("BOUNDS\n LI B BUY 0"))
    summary = solved(problem, method=method, rho=5.0, max_iterations=40).summary()
    assert_brackets(summary, optimum(problem))
    assert summary["first_stage"] == {"BUY": 30}


@pytest.mark.parametrize(("method", "t_max"), [("fwph", 1), ("sdm-alm", 5)])
@pytest.mark.slow
def test_the_plain_variants_reach_the_default_bound(method, t_max):
    problem = build_example("dcap", SMALL_EXAMPLES["dcap"], seed=3)
    default = solved(problem, method="sdm-alm", gap=1e-5).certificate.bound
    plain = solved(problem, method=method, t_max=t_max, gap=1e-5, max_iterations=50)
    assert plain.certificate.bound == pytest.approx(default, rel=2e-3)


def test_ph_says_that_a_gap_remains():
    problem = build_example("dcap", SMALL_EXAMPLES["dcap"], seed=3)
    summary = solved(problem, method="ph", gap=1e-9).summary()
    assert summary["status"] == "converged"
    assert summary["gap"] > 1e-9
    assert_brackets(summary, optimum(problem))


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
@pytest.mark.parametrize("limit", [{}, {"milp_gap": 0.3}, {"milp_time_limit": 1e-3}])
@pytest.mark.parametrize("name", ["sslp", "dcap"])
@pytest.mark.slow
def test_milps_stopped_early_still_give_valid_bounds(name, limit, solver):
    problem = build_example(name, SMALL_EXAMPLES[name], seed=1)
    result = solved(problem, method="sdm-alm", solver=solver, max_iterations=4, **limit)
    truth = optimum(problem)
    for record in result.history:
        assert record.bound - 1e-6 <= truth <= record.objective + 1e-6


@pytest.mark.parametrize("method", ["fwph", "sdm-alm"])
def test_without_heuristics_there_is_only_a_bound(method):
    problem = build_example("dcap", {"tasks": 2, "periods": 2, "scenarios": 6}, 0)
    result = solved(problem, method=method, heuristics=False, max_iterations=4)
    assert result.certificate.policy is None
    assert -float("inf") < result.certificate.bound <= optimum(problem) + 1e-6
