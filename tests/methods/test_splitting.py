from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.linalg import null_space
from scipy.optimize import minimize

import distsp
from distsp.examples.aircond import aircond
from distsp.examples.alm import alm
from distsp.examples.hydro import hydro
from distsp.methods.splitting.bundle_proofs import BundleProofs
from distsp.methods.splitting.form import TreeForm
from distsp.methods.splitting.riccati import Riccati
from distsp.parallel.communicator import Communicator
from distsp.parallel.tree_share import TreeShare
from distsp.programs.assemble import Subtrees, assemble
from distsp.timing import Timers
from tests.methods.test_random_trees import SEEDS, assert_valid_throughout
from tests.support.examples import examples
from tests.support.random_trees import random_problem
from tests.support.running import assert_brackets, optimum, solved, summaries_of

SMALL_HYDRO = {"months": 7, "reservoirs": 8, "plants": 5, "watersheds": 2, "branching": 2}
VARIANTS = [{"method": "dr"}, {"method": "dynamic"}, {"method": "dynamic", "compliance": True}]


@pytest.fixture
def no_solver():
    with patch.object(BundleProofs, "__init__", side_effect=AssertionError("a solver was needed")):
        yield


@pytest.mark.parametrize("problem", [alm((2, 3, 2)), aircond((2, 3))], ids=["by-node", "shared"])
def test_the_recursion_gives_the_projection_and_its_diagonal(problem):
    comm, random = Communicator(Timers()), np.random.default_rng(0)
    tree = TreeForm(
        problem,
        TreeShare(problem.tree, comm),
        comm,
    )
    weights = [random.uniform(0.5, 2, stage.size) for stage in tree.stages]
    whole = assemble(problem.plain_part(), Subtrees.whole(problem.tree))
    metric = np.concatenate(
        [np.outer(s.chances, w).ravel() for s, w in zip(tree.stages, weights, strict=True)]
    )
    matrix, riccati = whole.matrix.member(0).toarray(), Riccati(tree, weights)
    basis = null_space(matrix)
    projector = basis @ np.linalg.solve(basis.T * metric @ basis, basis.T * metric)
    some = np.linalg.lstsq(matrix, whole.row_lower[0])[0]
    views = tree.split(random.normal(size=tree.length))
    target = np.concatenate([own.T.ravel() for own in views])
    riccati.project(views)
    assert np.concatenate([own.T.ravel() for own in views]) == pytest.approx(
        some + projector @ (target - some)
    )
    diagonal = np.split(
        projector.diagonal(), Subtrees.whole(problem.tree).column_starts(problem)[1:-1]
    )
    for found, exact in zip(riccati.projection_diagonal(), diagonal, strict=True):
        assert found == pytest.approx(exact.reshape(-1, len(found)).mean(axis=0))


@examples(20)
@given(seed=SEEDS, quadratic=st.booleans(), boxed=st.booleans(), variant=st.sampled_from(VARIANTS))
def test_valid_at_every_iteration_and_the_gap_closes(seed, quadratic, boxed, variant):
    problem, truth = random_problem(seed, quadratic, boxed)
    result = solved(
        replace(problem, maximize=bool(seed % 2)), **variant, gap=1e-3, max_iterations=5000
    )
    assert_valid_throughout(result, truth)
    assert result.status == "optimal"


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("rho", [None, 1.0])
def test_hydro_needs_no_solver(no_solver, variant, rho):
    problem = hydro(**SMALL_HYDRO)
    summary = solved(problem, **variant, rho=rho, gap=1e-2 if rho else 1e-5).summary()
    assert summary["status"] == "optimal"
    assert_brackets(summary, optimum(problem))


def alm_by_a_nonlinear_solver(problem):
    whole, tree = assemble(problem.plain_part(), Subtrees.whole(problem.tree)), problem.tree
    sizes = [stage.columns for stage in problem.stages]
    last = np.cumsum(np.repeat(sizes, tree.counts)) - 1  # each node's surplus
    weights = np.concatenate(
        [
            tree.probabilities(t, np.arange(n)) * (5 if size > 1 else 20)
            for t, (n, size) in enumerate(zip(tree.counts, sizes, strict=True))
        ]
    )
    matrix, hessian = whole.matrix.member(0).toarray(), whole.hessian.member(0)

    def cost(x):
        slopes, terms = hessian @ x, weights * np.exp(-0.08 * x[last])
        value = x @ slopes / 2 + terms.sum()
        slopes[last] -= 0.08 * terms
        return value, slopes

    rows = {"type": "eq", "fun": lambda x: matrix @ x - whole.row_lower[0], "jac": lambda _: matrix}
    bounds, options = [(low, None) for low in whole.lower[0]], {"ftol": 1e-12, "maxiter": 2000}
    found = minimize(
        cost, np.ones(whole.columns), jac=True, bounds=bounds, constraints=rows, options=options
    )
    assert found.success
    return found.fun


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.long
def test_hydro_and_alm_on_ranks(ranks):
    water = ["example:hydro", *(f"-p{name}={value}" for name, value in SMALL_HYDRO.items())]
    problems = water, ["example:alm", "-pbranching=3,2,2"]
    commands = [[*problem, "--method", name] for problem in problems for name in ("dr", "dynamic")]
    truths = np.repeat(
        [optimum(hydro(**SMALL_HYDRO)), alm_by_a_nonlinear_solver(alm((3, 2, 2)))], 2
    )
    for summary, truth in zip(summaries_of(commands, ranks), truths, strict=True):
        assert summary["status"] == "optimal"
        assert_brackets(summary, truth, 1e-6)


def tank(penalty):
    """Water is sold at a falling price, and a level under 4 is penalised."""
    common = {
        "r": [-6],
        "curvature": 1,
        "upper": 5,
        "C": [[1]],
        "D": [[-1]],
        "d": [4],
        "penalty": penalty,
    }
    later = distsp.ControlStage(A=[[1]], B=[[-1]], b=[[0], [3]], c=-0.2, **common)
    return distsp.from_control([distsp.ControlStage(b=[6], **common), later, later])


@pytest.mark.parametrize("penalty", [1.5, np.inf])
def test_the_control_form_with_bounded_and_unbounded_multipliers(no_solver, penalty):
    def cost(u):
        """Controls of the root, its two children and their four."""
        levels = np.append(6, np.append(6 - u[0] + np.array([0, 3]), np.zeros(4)))
        levels[3:] = np.repeat(levels[1:3] - u[1:3], 2) + np.array([0, 3, 0, 3])
        chances = np.repeat([1, 0.5, 0.25], [1, 2, 4])
        own = u * (u / 2 - 6) - 0.2 * levels * (chances < 1)
        return chances @ (own + min(penalty, 1e3) * np.maximum(4 - levels + u, 0))

    whole = distsp.solve(tank(penalty), "ef", 1e-9)
    nodes = [whole.values(f"u{t + 1}[0]")[:: 4 >> t] for t in range(3)]
    assert cost(np.concatenate(nodes)) == pytest.approx(whole.objective, abs=1e-3)
    for variant in VARIANTS:
        result = distsp.solve(tank(penalty), **variant, gap=1e-5)
        assert result.status == "optimal" and list(result.first_stage) == ["x1[0]", "u1[0]"]
        assert result.bound - 1e-7 <= whole.objective <= result.objective + 1e-5


def test_exponential_and_kinked_terms_on_one_column_against_a_closed_form():
    """exp(x) - 5x has slope e² - 5 at 2, beyond a kink at 1 that adds 1, so x = log 4."""
    terms = {"exponentials": [(0, 1, 1)], "kinks": [(0, 2, 9), (0, 1, 1)]}
    stages = [
        distsp.StageArrays(cost=[-5], lower=-np.inf, **terms),
        distsp.StageArrays(cost=[[1], [2]]),
    ]
    result = distsp.solve(distsp.from_arrays(stages), gap=1e-9)
    assert (result.method, result.objective) == ("dr", pytest.approx(3 - 4 * np.log(4)))
    with pytest.raises(distsp.InputError, match=r"exponential costs.*use --method dr"):
        distsp.solve(distsp.from_arrays(stages), "ph")
    with pytest.raises(distsp.InputError, match="not concave"):
        distsp.solve(distsp.from_arrays(stages, maximize=True))


@pytest.mark.parametrize("variant", VARIANTS)
def test_infeasibility_is_proven_from_the_prices(no_solver, variant):
    demands = [[1], [3]]
    second = distsp.StageArrays(
        cost=[1], upper=1, matrix=[[1]], link=[[1]], row_lower=demands, row_upper=demands
    )
    problem = distsp.from_arrays([distsp.StageArrays(cost=[1]), second])
    assert distsp.solve(problem, **variant).status == "infeasible"
