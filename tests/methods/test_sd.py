import numpy as np
import pytest

import distsp
from scaling_studies.papers.assembly import MODULUS, best_order, expected_cost
from tests.support.running import summaries_of

BEST = expected_cost(best_order())


def test_the_closed_form_matches_a_large_sample():
    found = distsp.solve("example:assembly", "benders", 1e-6, sample=50_000)
    assert list(found.first_stage.values()) == pytest.approx(best_order(), abs=0.02)
    assert found.objective == pytest.approx(BEST, rel=5e-3)


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.long
def test_the_assembly_problem_with_both_kinds_of_cut(ranks):
    commands = [["example:assembly", "--method", "sd", "--modulus", m] for m in (0, MODULUS)]
    for summary in summaries_of(commands, ranks):
        order = np.array(list(summary["first_stage"].values()))
        assert (summary["status"], summary["bound"], summary["objective"]) == (
            "converged",
            None,
            None,
        )
        assert expected_cost(order) <= BEST * (1 + 2e-4)
        assert summary["estimate"]["low"] <= expected_cost(order) <= summary["estimate"]["high"]


def test_random_coefficients_of_the_first_stage():
    farm = distsp.load("example:farmer", scenarios=101)
    chosen = distsp.solve(farm, "sd", sample=4000)
    assert distsp.evaluate(farm, chosen).objective == pytest.approx(
        distsp.solve(farm).objective, rel=1e-3
    )


def test_a_modulus_that_the_costs_contradict_is_refused():
    with pytest.raises(distsp.InputError, match="too large"):
        distsp.solve("example:assembly", "sd", modulus=1e4)


def test_a_missing_recourse_is_refused():
    second = distsp.StageArrays(cost=[0], upper=0, link=[[1]], row_lower=[[1], [5]])
    with pytest.raises(distsp.InputError, match="use --method benders"):
        distsp.solve(distsp.from_arrays([distsp.StageArrays(cost=[1]), second]), "sd")
