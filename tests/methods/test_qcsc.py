import numpy as np
import pytest

import distsp
from scaling_studies.papers.nonsmooth import FUNCTIONS

# With no modulus. The zeros are at the origin, so they hold with any.
OPTIMA = {"BadGuy": 0, "MXHILB": 0, "TiltedNorm": 0, "MaxQuad": -0.8414083346}


def minimum(function, modulus, **options):
    options = {"gap": 1e-5, "abs_gap": 1e-5, **function.domain, **options}
    return distsp.qcsc(function.with_modulus(modulus), function.start, modulus, **options)


@pytest.mark.parametrize("name", OPTIMA)
def test_known_optima(name):
    truth = OPTIMA[name]
    found = minimum(FUNCTIONS[name](), 1e-8 if truth else 10)
    assert found.status == "optimal"
    assert found.bound - 1e-6 <= truth <= found.objective + 1e-6


def test_chained_cb3_with_the_curvature_centred_on_its_minimiser():
    function = FUNCTIONS["CB3 II"]()

    def oracle(x):
        value, slopes = function.plain(x)
        return value + 5 * (x - 1) @ (x - 1), slopes + 10 * (x - 1)

    found = distsp.qcsc(oracle, function.start, 10, **function.domain)
    assert found.status == "optimal" and found.bound <= 2 * 99 <= found.objective


@pytest.mark.parametrize("method", ["kelley", "bundle"])
def test_the_rivals_agree_and_need_more_calls(method):
    function = FUNCTIONS["RandMaxQuad"](5)
    ours, theirs = minimum(function, 100), minimum(function, 100, method=method)
    assert theirs.objective == pytest.approx(ours.objective, abs=3e-5)
    assert theirs.iterations > ours.iterations


def test_no_bounds_are_needed_with_a_modulus_and_a_wrong_one_is_caught():
    def oracle(x):
        return np.abs(x - 3).sum() + x @ x / 2, np.sign(x - 3) + x

    assert distsp.qcsc(oracle, [9, -9], 1).x == pytest.approx([1, 1], abs=1e-2)
    with pytest.raises(distsp.InputError, match="modulus 50 is too large"):
        distsp.qcsc(oracle, [9, -9], 50)
    with pytest.raises(distsp.InputError, match="a value and 3 slopes"):
        distsp.qcsc(lambda x: (1.0, [0]), [1, 2, 3])
