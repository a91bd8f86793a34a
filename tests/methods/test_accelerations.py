"""Each acceleration saves iterations or solves, against the same run with it taken out."""

from unittest.mock import patch

import numpy as np
import pytest

import distsp
from distsp.cuts.master_problem import MasterProblem
from distsp.examples.catalogue import build_example
from distsp.methods.anderson import Anderson
from distsp.methods.splitting.iterate import Iterate
from distsp.parallel.communicator import Communicator
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.subproblems.cost_table import CostTable
from distsp.timing import Timers
from tests.support.random_trees import random_problem

AIRCOND = build_example("aircond", {"branching": "4,3,3"}, 0)
FARMER = build_example("farmer", {"scenarios": 60}, 0)
ASSEMBLY = build_example("assembly", {}, 0, 300)
SSLP = build_example("sslp", {"servers": 5, "clients": 8, "scenarios": 150}, 0)
SMALL_SSLP = build_example("sslp", {"servers": 4, "clients": 8, "scenarios": 8}, 0)
DCAP = build_example("dcap", {"tasks": 2, "periods": 2, "scenarios": 8}, 3)
PH, BENDERS = {"method": "ph", "bundle_size": 1, "gap": 1e-6}, {"method": "benders", "gap": 1e-7}
HEDGING = "distsp.methods.hedging"


def network(sources=30, sinks=30, scenarios=20):
    """Capacities are bought, and then shipped at random costs to meet random demands."""
    random, eye = np.random.default_rng(0), np.eye
    flows = np.kron(eye(sources), np.ones(sinks)), np.kron(np.ones(sources), eye(sinks))
    demands = random.uniform(0, 9, (scenarios, sinks))
    second = distsp.StageArrays(
        cost=random.uniform(-9, 9, (scenarios, sources * sinks)),
        matrix=np.vstack(flows),
        link=-eye(sources + sinks, sources),
        row_upper=np.hstack([np.zeros((scenarios, sources)), demands]),
    )
    first = distsp.StageArrays(cost=np.full(sources, 3), upper=999)
    return distsp.from_arrays([first, second])._problem


def all_at_once(bundles):
    return [np.ones(len(bundles.own), bool)]


# name: a problem, options, the count that it saves, and the patch that takes it out
CASES = {
    "Anderson in ph": (AIRCOND, PH, "iterations", patch.object(Anderson, "after_step")),
    "Anderson in dr": (
        AIRCOND,
        {"method": "dr", "gap": 1e-6},
        "iterations",
        patch.object(Anderson, "after_step"),
    ),
    "adapted rho": (
        AIRCOND,
        PH,
        "iterations",
        patch(f"{HEDGING}.epochs.balanced_penalty", lambda rho, *_: rho + 0),
    ),
    "adapted weights": (
        AIRCOND,
        {"method": "dr", "gap": 1e-6},
        "iterations",
        patch.object(Iterate, "adapt", return_value=False),
    ),
    "children's cuts": (
        build_example("farmer", {"scenarios": 2000}, 0),
        BENDERS,
        "iterations",
        patch("distsp.methods.benders.looks.MOST_LOOKS", 1),
    ),
    "dual sharing in benders": (
        ASSEMBLY,
        BENDERS,
        "iterations",
        patch("distsp.methods.benders.nested.varying_rows", lambda *_: np.zeros(0, int)),
    ),
    "trust region": (
        network(),
        BENDERS,
        "iterations",
        patch("distsp.methods.benders.benders.FIRST_STEP", 1e7),
    ),
    "mean-value start": (
        FARMER,
        BENDERS,
        "iterations",
        patch.object(MasterProblem, "first_guess", lambda _, point: point),
    ),
    "dual sharing in the table": (
        SSLP,
        BENDERS,
        "solves",
        patch("distsp.subproblems.cost_table.rows_in_common", return_value=0),
    ),
    "cost table": (
        SMALL_SSLP,
        {"method": "sdm-alm"},
        "full_milps",
        patch.object(CostTable, "of", return_value=None),
    ),
    "dives in turns": (
        build_example("dcap", {"scenarios": 64, "periods": 2}, 0),
        {"method": "sdm-alm", "max_iterations": 4},
        "solves",
        patch("distsp.heuristics.dive.turns", all_at_once),
    ),
    "passes over the hulls": (
        DCAP,
        {"method": "sdm-alm", "gap": 1e-3},
        "iterations",
        patch(f"{HEDGING}.sdm_alm.PASSES", 1),
    ),
    "iterations over the hulls": (
        DCAP,
        {"method": "fwph", "gap": 1e-3},
        "iterations",
        patch(f"{HEDGING}.fwph.MAX_ITERATIONS", 1),
    ),
}


def run(problem, options):
    comm = Communicator(Timers())
    result = solve(problem, Options(**{"max_iterations": 3000} | options), comm, Log(None))
    return {"iterations": result.history[-1].iteration, **comm.timers.counts}, result.certificate


@pytest.mark.parametrize("name", CASES)
def test_it_saves_a_fifth_or_more(name):
    problem, options, count, taken_out = CASES[name]
    counts, certificate = run(problem, options)
    if count == "iterations":  # there is no need to wait for the slower run's end
        options = options | {"max_iterations": 2 * counts[count]}
    with taken_out:
        plain_counts, plain = run(problem, options)
    assert counts.get(count, 0) <= 0.8 * plain_counts[count]
    assert max(certificate.bound, plain.bound) <= min(certificate.objective, plain.objective) + 1e-6


@pytest.mark.slow
def test_ray_cuts_give_bounds_where_plain_multipliers_do_not():
    def bounds():
        problems = (random_problem(seed)[0] for seed in range(6, 12))
        return sum(run(p, PH | {"max_iterations": 8})[1].bound > -np.inf for p in problems)

    with patch("distsp.subproblems.ray_cuts.RayCuts.repair", lambda _, w: w):
        plain = bounds()
    assert bounds() > plain
