import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, strategies as st

import distsp
from distsp.certificate.appraisal import scenario_costs
from distsp.evaluation.statistics import measured
from distsp.formats.source import Precompiled
from distsp.transforms.risk import with_cvar
from tests.support.examples import examples
from tests.support.farmer import cvar_optimum, farmer
from tests.support.random_trees import random_problem
from tests.support.running import assert_brackets, solved, summaries_of

FACTORS = np.linspace(0.8, 1.2, 12)


@pytest.mark.parametrize("cvar", [(0.5, 0.8), (1, 0.9), (0.3, 0), (0, 0.5)])
@pytest.mark.parametrize(("sense", "sign"), [(pyo.minimize, 1), (pyo.maximize, -1)])
def test_matches_a_separately_written_extensive_form(cvar, sense, sign):
    result = distsp.solve(farmer(sense, FACTORS), "ef", cvar=cvar)
    assert result.objective == pytest.approx(sign * cvar_optimum(FACTORS, *cvar))
    assert list(result.first_stage) == ["acres[0]", "acres[1]", "acres[2]"]
    again = distsp.evaluate(farmer(sense, FACTORS), result, cvar=cvar)
    assert again.objective == pytest.approx(result.objective)


def test_every_hedging_method_brackets_it():
    farm, capacity = "example:farmer -p scenarios=12", "example:dcap -p scenarios=6 -p periods=2"
    runs = [f"{farm} --method {name} --bundle-size 1" for name in ("ph", "aph")]
    runs += [f"{capacity} --method {name} --max-iterations 6" for name in ("ph", "fwph", "sdm-alm")]
    found = summaries_of([[*run.split(), "--cvar", "0.5,0.8"] for run in runs], ranks=2)
    whole = distsp.solve(
        distsp.load("example:dcap", scenarios=6, periods=2), gap=0, cvar=(0.5, 0.8)
    )
    for summary in found[:2]:
        assert summary["status"] == "optimal"
        assert_brackets(summary, cvar_optimum(FACTORS, 0.5, 0.8))
    for summary in found[2:]:
        assert_brackets(summary, whole.objective)
        assert summary["gap"] < 0.1


@examples(15)
@given(st.integers(0, 10**6), st.sampled_from(["ef", "ph"]))
def test_on_random_trees_the_objective_is_the_measure_of_the_policy(seed, method):
    problem, cvar = random_problem(seed, boxed=True)[0], (0.6, 0.7)
    best = distsp.solve(Precompiled(problem), "ef", cvar=cvar)
    assert measured(best.costs, best.probabilities, cvar) == pytest.approx(best.objective, abs=1e-5)
    neutral = scenario_costs(problem, solved(problem, method="ef").certificate.policy)
    assert best.objective <= measured(neutral, best.probabilities, cvar) + 1e-5
    summary = solved(
        with_cvar(problem, *cvar), method=method, max_iterations=300, gap=1e-3
    ).summary()
    assert_brackets(summary, best.objective, 1e-5)


def test_quadratic_costs_are_refused():
    with pytest.raises(distsp.InputError, match="linear costs"):
        distsp.solve("example:aircond", cvar=(0.5, 0.9))
