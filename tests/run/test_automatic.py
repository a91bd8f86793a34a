import pytest

import distsp
from distsp.examples.catalogue import build_example
from distsp.parallel.memory import Room
from distsp.run.choice import choose_method
from distsp.run.options import Options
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
        ("dcap", {}, "sdm-alm"),
        ("dcap", {"scenarios": 5}, "ef"),
        ("simplex-qp", {"stages": 30}, "sqdp"),
        ("simplex-qp", {"stages": 12}, "dr"),
    ],
)
def test_it_follows_the_structure_and_says_why(name, parameters, method):
    chosen, reason = choose_method(build_example(name, parameters, 0), Options(), Room(2))
    assert chosen == method and reason


@pytest.mark.parametrize("method", ["benders", "sddp", "dr"])
def test_the_methods_that_it_may_take_all_handle_cvar(method):
    result = distsp.solve("example:farmer", method, 1e-5, cvar=(0.5, 0.8))
    assert result.objective == pytest.approx(cvar_optimum([0.8, 1, 1.2], 0.5, 0.8), rel=1e-5)
