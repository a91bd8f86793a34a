import numpy as np
import pytest

import distsp
from distsp.examples.catalogue import build_example
from distsp.parallel.memory import Room
from distsp.portfolio.choice import choose_method
from tests.support.farmer import cvar_optimum


@pytest.mark.parametrize(
    ("name", "parameters", "method"),
    [
        ("farmer", {}, "ef"),
        ("farmer", {"scenarios": 10_000}, "benders"),
        ("aircond", {"branching": "100,25,10,4"}, "dr"),
        ("alm", {}, "dr"),
        ("hydro", {}, "dr"),
        ("sslp", {}, "benders"),
        ("cap", {}, "benders"),
        ("dcap", {}, "bb"),
        ("dcap", {"scenarios": 5}, "ef"),
        ("simplex-qp", {"stages": 30}, "sqdp"),
        ("simplex-qp", {"stages": 12}, "dr"),
    ],
)
def test_it_follows_the_structure_and_says_why(name, parameters, method):
    choice = choose_method(build_example(name, parameters, 0), "auto", set(), Room(2))
    assert choice.name == method and choice.reason


def test_few_general_integers_go_to_the_method_whose_table_proves_a_bound():
    needs = np.arange(1501)[:, None] % 7
    first = distsp.StageArrays(cost=[1.0], upper=9, integer=True)
    second = distsp.StageArrays(
        cost=[3, 5], matrix=[[2, 3]], link=[[1]], row_lower=needs, integer=True
    )
    result = distsp.solve(distsp.from_arrays([first, second]))
    assert (result.status, result.method, result.phases["bound"]) == (
        "optimal",
        "benders",
        "benders",
    )


@pytest.mark.parametrize("method", ["benders", "sddp", "dr"])
def test_the_methods_that_it_may_take_all_handle_cvar(method):
    result = distsp.solve("example:farmer", method, 1e-5, cvar=(0.5, 0.8))
    assert result.objective == pytest.approx(cvar_optimum([0.8, 1, 1.2], 0.5, 0.8), rel=1e-5)
