"""The inputs in `faults`, beside the public instances, each of which once gave a wrong answer."""

import runpy
import sys
from contextlib import suppress

import pytest

import distsp
from tests.support.references import FOLDER

FAULTS = FOLDER.parent / "faults"
# For each file, what its runs must end with: an optimum, or a status.
RIGHT = {
    "cvar_big_penalty": [30] * 7,
    "benders_integer_root_mixed_units": [-12.826667] * 2,
    "ef_milp_big_penalty": [-8] * 2,
    "unbounded_big_penalty": ["unbounded"] * 4,
    "wrong_scenario_blamed": [6, 8, 7, "infeasible"],
    "ph_milp_error": [0.282459],
    "cuts_stall_on_huge_penalty": [417_147_104.7] * 3,
}


needs_faults = pytest.mark.skipif(not FAULTS.is_dir(), reason=f"there is no folder {FAULTS}")


@needs_faults
@pytest.mark.slow
def test_integers_over_many_stages_get_a_policy(monkeypatch):
    results, solve = [], distsp.solve

    def briefly(problem, method, **options):
        results.append(solve(problem, method, max_iterations=1, paths=4))
        return results[-1]

    monkeypatch.setattr(distsp, "solve", briefly, raising=False)
    runpy.run_path(str(FAULTS / "integer_stages_advice_loop.py"))
    assert [result.method for result in results] == ["sddp"] * 3
    assert all(result.first_stage["lots"] >= 2 and result.estimate for result in results)


@needs_faults
@pytest.mark.parametrize("name", RIGHT)
def test_it_gives_its_right_result(name, monkeypatch):
    results, solve = [], distsp.solve

    def without_time_limit(*arguments, **options):
        results.append(solve(*arguments, **options | {"time_limit": None, "max_iterations": 1000}))
        return results[-1]

    monkeypatch.setattr(distsp, "solve", without_time_limit, raising=False)
    monkeypatch.setattr(sys, "argv", [name])
    with suppress(SystemExit):
        runpy.run_path(str(FAULTS / f"{name}.py"))
    for result, right in zip(results, RIGHT[name], strict=True):
        if isinstance(right, str):
            assert result.status == right
        else:
            assert result.objective == pytest.approx(right, rel=1e-4)
            assert result.bound <= right + 1e-6 * abs(right)
            assert result.status == "optimal" or name == "ph_milp_error"  # ph is a heuristic there
