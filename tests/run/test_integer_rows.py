"""A row of integers alone holds to rounding, so a budget is never exceeded."""

import pytest
from hypothesis import given, strategies as st

import distsp
from distsp import StageArrays
from tests.support import budgets
from tests.support.examples import examples
from tests.support.running import summaries_of


def two_projects(prices, budget):
    first = StageArrays(cost=[-10, -10], upper=1, integer=True, matrix=[prices], row_upper=budget)
    return distsp.from_arrays([first, StageArrays(cost=[[1], [2]])])


@pytest.mark.parametrize("method", ["auto", "ef", "benders", "bb", "sddp"])
@pytest.mark.parametrize(("budget", "excess"), [(1e9, 0.01), (1e11, 1), (1e15, 1), (1, 1e-8)])
def test_two_projects_that_cost_a_little_too_much(method, budget, excess):
    result = distsp.solve(two_projects([budget / 2, budget / 2 + excess], budget), method)
    assert (result.status, result.objective) == ("optimal", -10)
    assert min(record.objective for record in result.history) == -10


def test_decimals_that_add_up_to_the_budget_fit():
    assert distsp.solve(two_projects([0.1, 0.2], 0.3)).objective == -20


@pytest.mark.parametrize("noise", [1e-16, 1e-10])
def test_the_noise_of_an_earlier_solve_in_a_limit_rules_nothing_out(noise):
    assert distsp.solve(two_projects([1, -1], -noise)).objective == -20


def test_a_decision_over_the_budget_is_refused():
    with pytest.raises(distsp.InputError, match="misses constraint"):
        distsp.evaluate(two_projects([5e8, 5e8 + 0.01], 1e9), {"x1[0]": 1, "x1[1]": 1})


def test_the_run_file_reports_and_resumes(in_scratch):
    problem = two_projects([5e8, 5e8 + 0.01], 1e9)
    for resume in (False, True):
        result = distsp.solve(problem, "benders", cvar=(0.5, 0.5), output="run.h5", resume=resume)
        assert (result.status, sum(result.first_stage.values())) == ("optimal", 1)
    distsp.report("run.h5")


@given(st.integers(0, 10**6), st.sampled_from(["auto", "ef", "benders"]))
@examples(20)
def test_random_budgets_in_both_stages(seed, method):
    result = distsp.solve(budgets.problem(seed), method, gap=1e-7)
    assert (result.status, result.objective) == ("optimal", pytest.approx(budgets.optimum(seed)))


@pytest.mark.slow
def test_on_three_ranks():
    commands = [[budgets.__file__, f"-pseed={seed}", "--gap=1e-7"] for seed in range(8)]
    found = [it["objective"] for it in summaries_of(commands, 3)]
    assert found == pytest.approx([budgets.optimum(seed) for seed in range(8)])
