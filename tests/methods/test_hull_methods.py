import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from distsp.errors import InputError
from distsp.examples.catalogue import build_example
from distsp.examples.farmer import farmer
from tests.support import newsvendor
from tests.support.newsvendor import DEMANDS, core_with
from tests.support.random_trees import disturbed, random_problem
from tests.support.running import assert_brackets, optimum, solved, summary_of

WHOLE_UNITS = core_with("BOUNDS\n UI B BUY 99")
METHODS = ["fwph", "sdm-alm"]
EACH_METHOD = pytest.mark.parametrize("method", METHODS)
SMALL_EXAMPLES = {
    "sslp": {"servers": 3, "clients": 8, "scenarios": 6},
    "dcap": {"tasks": 2, "periods": 2, "scenarios": 8},
    "cap": {"facilities": 5, "customers": 6, "scenarios": 6},
}


@settings(max_examples=50)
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
    for record in result.history:
        assert record.bound - slack <= truth <= record.objective + slack


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.parametrize("name", SMALL_EXAMPLES)
@EACH_METHOD
def test_examples_match_their_extensive_form(method, name, ranks):
    parameters = [
        word for item in SMALL_EXAMPLES[name].items() for word in ("-p", "{}={}".format(*item))
    ]
    summary = summary_of(
        f"example:{name}", *parameters, "--method", method, "--gap", 0.01, ranks=ranks
    )
    truth = optimum(build_example(name, SMALL_EXAMPLES[name], seed=0))
    assert_brackets(summary, truth)
    assert summary["gap"] <= 0.01


@pytest.mark.parametrize("options", [(), ("--bundle-size", 2), ("--rho", 0.5, "--t-max", 2)])
@EACH_METHOD
def test_more_ranks_than_bundles(method, tmp_path, options):
    files = newsvendor.write(tmp_path, core=WHOLE_UNITS)
    summary = summary_of(*files, "--method", method, *options, ranks=3)
    assert (summary["status"], summary["first_stage"]) == ("optimal", {"BUY": 30})


@EACH_METHOD
def test_scenarios_with_no_common_decision_are_infeasible(method, tmp_path):
    core = WHOLE_UNITS.replace(" L  DEMAND", " E  DEMAND").replace(" L  STOCK", " E  STOCK")
    assert solved(newsvendor.read(tmp_path, DEMANDS, core), method=method).status == "infeasible"


@EACH_METHOD
def test_what_it_cannot_solve_is_refused(method, tmp_path):
    with pytest.raises(InputError, match="--method ph"):
        solved(farmer(), method=method)
    core = WHOLE_UNITS.replace("RHS\n", " GIFT COST -1\nRHS\n")
    with pytest.raises(InputError, match="finite bounds"):
        solved(newsvendor.read(tmp_path, core=core), method=method)
