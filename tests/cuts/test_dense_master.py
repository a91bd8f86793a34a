"""The master problem on a tableau, against SciPy on the same cuts."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import linprog

import distsp
from distsp.certificate.verdicts import Infeasible
from distsp.cuts.cut_pool import FEASIBILITY
from distsp.cuts.links import links_of
from distsp.cuts.master_problem import MasterProblem
from tests.support.examples import examples
from tests.support.modelled import stage
from tests.support.running import context_of

GROUPS = 3


def by_scipy(cost, cuts, lower, upper):
    groups, intercepts, slopes = cuts[:, 1:2], cuts[:, 2], cuts[:, 3:]
    rows = np.hstack([slopes, -1.0 * (groups == np.arange(GROUPS))])
    bounds = [*zip(lower, upper, strict=True), *[(None, None)] * GROUPS]
    return linprog(np.append(cost, np.ones(GROUPS)), rows, -intercepts, bounds=bounds)


@examples(25)
@given(seed=st.integers(0, 10**6), width=st.integers(1, 12), batch=st.sampled_from([1, 5, 90]))
def test_it_follows_a_pool_that_gains_and_drops_cuts(seed, width, batch):
    random = np.random.default_rng(seed)
    cost, demands = random.integers(-2, 3, width) * 1.0, np.arange(GROUPS * 1.0)[:, None]
    second = stage(np.ones(1), np.eye(1), np.ones((1, width)), demands)
    problem = distsp.from_arrays([stage(cost, upper=4.0), second])._problem
    context = context_of(problem)
    master = MasterProblem(problem, links_of(problem), GROUPS, context.comm, context.solver)
    for _ in range(8):
        groups = np.append(np.arange(GROUPS), random.integers(GROUPS, size=batch))
        cuts = random.integers(-4, 5, (len(groups), 1 + width)) * 1.0
        if random.random() < 0.4:
            groups[-1], cuts[-1, 0] = FEASIBILITY, -3.0
        master.cuts.clock, master.cuts.patience = master.cuts.clock + 1, 0.5 + random.integers(3)
        master.cuts.put(0 * groups, groups, cuts)
        centre, rows = random.uniform(0, 4, width), master.cuts.rows()
        boxed = by_scipy(cost, rows, (centre - 1).clip(0), (centre + 1).clip(0, 4))
        expected = boxed.fun if boxed.success else np.inf
        assert master.within(centre, 1.0).value == pytest.approx(expected, abs=1e-6)
        if random.random() < 0.5:  # in between, the last basis of this solve loses its cuts
            truth, lowest = by_scipy(cost, rows, [0] * width, [4] * width), master.lowest()
            assert (lowest.value, lowest.bound) == pytest.approx((truth.fun,) * 2, abs=1e-5)
    master.cuts.put(np.zeros(1, int), np.array([FEASIBILITY]), np.ones((1, 1 + width)))
    with pytest.raises(Infeasible):
        master.lowest()


def test_a_master_with_a_ray_gives_ever_further_points_and_no_bound(monkeypatch):
    second = stage(np.ones(1), np.eye(1), np.ones((1, 2)), np.ones((GROUPS, 1)))
    problem = distsp.from_arrays([stage(np.ones(2)), second])._problem
    context = context_of(problem)
    master = MasterProblem(problem, links_of(problem), GROUPS, context.comm, context.solver)
    monkeypatch.setattr(master.solver, "solve", None)  # no library is needed
    owners, groups = np.zeros(GROUPS, int), np.arange(GROUPS)
    master.cuts.put(owners, groups, np.tile([0.0, -1.0, 0.0], (GROUPS, 1)))
    near, far = master.lowest(), master.lowest()
    assert near.bound == far.bound == -np.inf and 0 < near.state[0] < far.state[0] < np.inf
    master.cuts.put(owners, groups, np.tile([-1e4, 0.0, 0.0], (GROUPS, 1)))
    assert master.lowest().bound == pytest.approx(1e4 - GROUPS * 1e4)
