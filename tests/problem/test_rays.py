"""The small problems that stand in for a tree, in the search for rays."""

import numpy as np
from hypothesis import given, strategies as st
from scipy.optimize import LinearConstraint, milp

import distsp
from distsp.problem.scans import ALONE
from distsp.programs.assemble import Subtrees, assemble
from distsp.transforms.ray_outcomes import RayOutcomes
from distsp.transforms.unrolling import unrolled
from tests.support.examples import examples


def drawn(seed):
    """Three columns and two rows a stage. Each stage has one kind of random data."""
    random, stages = np.random.default_rng(seed), []
    is_markov = random.random() < 0.3
    for t in range(random.integers(2, 5)):
        draws = {
            "cost": lambda: random.integers(-2, 6, 3),
            "lower": lambda: random.choice([-np.inf, 0, -1], 3, p=[0.1, 0.6, 0.3]),
            "upper": lambda: random.choice([np.inf, 1, 2], 3, p=[0.6, 0.2, 0.2]),
            "row_lower": lambda: random.choice([-np.inf, 0, -3], 2),
            "matrix": lambda: random.integers(-1, 2, (2, 3)),
        }
        fields = {name: draw() for name, draw in draws.items()}
        if t:
            name = random.choice(list(draws))
            fields[name] = np.array([fields[name], draws[name](), fields[name]])
            fields["link"] = random.integers(-1, 2, (2, 3))
        if t and is_markov:
            fields["transitions"] = random.dirichlet(np.ones(3), 3 if t > 1 else 1)
        stages.append(distsp.StageArrays(**fields))
    problem = distsp.from_arrays(stages)._problem
    return problem if problem.has_tree else unrolled(problem)


def has_ray(problem):
    form = assemble(problem, Subtrees.whole(problem.tree))
    matrix = np.zeros(form.matrix.shape)
    np.add.at(matrix, form.matrix.entries[:2], form.matrix.values[0])
    rows = (np.where(np.isinf(it[0]), it[0], 0) for it in (form.row_lower, form.row_upper))
    box = [np.sign(it[0]) * np.isinf(it[0]) for it in (form.lower, form.upper)]
    return milp(form.cost[0], bounds=box, constraints=LinearConstraint(matrix, *rows)).fun < -1e-9


@given(st.integers(0, 10**6), st.sampled_from([15, 40, 10**4]))
@examples(150)
def test_a_windows_ray_is_one_of_the_tree_and_an_exact_window_misses_none(seed, most_columns):
    outcomes, truth = RayOutcomes(problem := drawn(seed), ALONE, most_columns), has_ray(problem)
    for window in outcomes.windows():
        found = has_ray(outcomes.problem(window))
        assert found == truth if outcomes.is_exact(window) else found <= truth


def test_only_what_a_ray_can_move_makes_a_stage_random():
    for upper, random_stages in ((5, []), (np.inf, [1])):
        second = distsp.StageArrays(
            cost=[-1], upper=upper, matrix=[[[1]], [[0]]], row_upper=[[9], [8]]
        )
        problem = distsp.from_arrays([distsp.StageArrays(cost=[1]), second])._problem
        assert RayOutcomes(problem, ALONE, 0).random_stages == random_stages
