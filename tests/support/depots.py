"""A model with a weak relaxation, which can ask for cutting planes at once."""

import numpy as np
import pytest

import distsp
from distsp.methods.benders.tightening_trial import TighteningTrial


def problem(seed=0, depots=6, customers=8, scenarios=7, is_eager=False):
    """Depots that could each serve all customers, so that the LP opens a small part of several."""
    if is_eager:
        at_once(pytest.MonkeyPatch())
    random = np.random.default_rng(seed)
    first = distsp.StageArrays(cost=random.uniform(60, 120, depots), upper=1, integer=True)
    demand, flows = random.uniform(2, 10, (scenarios, customers)), depots * customers
    sent = np.kron(np.eye(depots), np.ones(customers)), np.zeros((depots, customers))
    served = np.tile(np.eye(customers), depots), np.eye(customers)
    second = distsp.StageArrays(
        cost=np.append(random.uniform(1, 12, flows), np.full(customers, 30.0)),
        matrix=np.block([list(sent), list(served)]),
        link=-200 * np.eye(depots + customers, depots),
        row_lower=np.c_[np.full((scenarios, depots), -np.inf), demand],
        row_upper=np.c_[np.zeros((scenarios, depots)), demand],
    )
    return distsp.from_arrays([first, second])


def at_once(patch):
    """The first search is given up before it has done anything."""
    patch.setattr(TighteningTrial, "is_due_in_search", lambda trial, *_: not trial._has_cycled)
