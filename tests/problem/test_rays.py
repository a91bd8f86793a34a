"""Which random data can change a problem's rays."""

import numpy as np
import pytest

import distsp
from distsp.problem.rays import random_fields_of_rays
from tests.support.modelled import stage


@pytest.mark.parametrize(("upper", "matters"), [(5.0, False), (np.inf, True)])
def test_a_random_entry_matters_only_in_a_column_that_a_ray_can_move(upper, matters):
    second = stage([-1.0], [[[1.0]], [[0.0]]], [[1.0]], -np.inf, 9, 0, upper)
    problem = distsp.from_arrays([stage([1.0], upper=1), second])._problem
    assert ("matrix" in random_fields_of_rays(problem)) == matters
