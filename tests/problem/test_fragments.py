"""Joined fragments are the extensive form with the same columns fixed."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

from distsp.programs.assemble import Subtrees, assemble
from distsp.programs.fragments import Fragment, joined, places_of
from distsp.solvers.solver import Solver
from distsp.subproblems.bundles import Bundles
from tests.support.examples import examples
from tests.support.random_trees import random_problem
from tests.support.running import context_of


@examples(30)
@given(seed=st.integers(0, 10**6), stages=st.integers(2, 4), size=st.integers(1, 3))
def test_their_optimum_is_that_of_the_restricted_extensive_form(seed, stages, size):
    problem = random_problem(seed, boxed=True, stages=stages)[0]
    context, random = context_of(problem), np.random.default_rng(seed)
    whole = assemble(problem, Subtrees.whole(problem.tree), np.ones(1))
    start = Solver(context.solver).solve(whole.with_added_cost(random.normal(size=(1, 1)), [0])).x
    is_free = random.random(start.shape) < 0.7
    lower, upper = (np.where(is_free, side, start) for side in (whole.lower, whole.upper))
    truth = Solver(context.solver).solve(replace(whole, lower=lower, upper=upper))
    bundles, fragments = Bundles(problem, size, context.comm, context.solver), []
    for family in bundles.families:
        at, masses = places_of(problem, family.subtrees), bundles.masses[family.positions]
        batch = family.subtrees, family.programs, masses
        fragments.append(Fragment.of(problem, *batch, start[0, at], is_free[0, at]))
    found = Solver(context.solver).solve(joined(fragments).as_program(problem))
    assert found.objective[0] == pytest.approx(truth.objective[0], rel=1e-6, abs=1e-6)
