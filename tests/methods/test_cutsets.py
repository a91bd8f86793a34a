"""Cutset inequalities cut off fractional designs, and never a whole one that is feasible."""

from dataclasses import replace

import numpy as np
import pytest

from distsp.cuts.cut_pool import CutPool
from distsp.cuts.cutsets import Network
from distsp.cuts.links import links_of
from distsp.cuts.node_programs import NodeLayout
from distsp.cuts.stage_solver import StageSolver
from distsp.parallel.communicator import Communicator
from distsp.solvers.interface import SolverSettings
from distsp.timing import Timers
from tests.methods.test_tree_search import assert_ends_at
from tests.support.designs import network
from tests.support.modelled import optimum_by_scipy

KINDS = [{}, {"goods": 2}, {"units": (1, 3)}, {"is_untidy": True}]


def cutsets_of(problem):
    layout = NodeLayout(problem, 1, *links_of(problem)[1:], groups=0)
    nodes = np.arange(problem.tree.scenarios)
    solver = StageSolver(layout, nodes, CutPool(1, 0, 0), SolverSettings())
    return Network(solver.layout, solver.programs, Communicator(Timers()))


def least(problem, cost, is_whole):
    """Of a cost on the designs that suit all scenarios."""
    first, second = problem.stages
    first = replace(first, template=first.template._replace(cost=cost))
    second = replace(second, template=second.template._replace(cost=0 * second.template.cost))
    first = replace(first, integer=first.integer & is_whole)
    return optimum_by_scipy(replace(problem, stages=[first, second]))


@pytest.mark.parametrize("kind", KINDS)
def test_cuts_hold_for_whole_designs_and_not_for_fractional_ones(kind):
    problem, random = network(1, **kind), np.random.default_rng(0)
    root, cutsets = problem.stages[0].template, cutsets_of(problem)
    shares = random.random((4, len(root.lower))) ** 4
    points = root.lower + np.where(shares > 0.6, 0.9, shares / 4) * (root.upper - root.lower)
    cuts = np.vstack([cutsets.violated(point, 10, 4) for point in points])
    assert len(cuts) > 8
    assert all(least(problem, -cut[1:], True) >= cut[0] - 1e-7 for cut in cuts)
    assert any(least(problem, -cut[1:], False) < cut[0] - 0.1 for cut in cuts)


@pytest.mark.parametrize("kind", KINDS)
def test_benders_ends_at_the_optimum(kind, monkeypatch):
    found, violated = [], Network.violated
    monkeypatch.setattr(Network, "violated", lambda *it: found.append(violated(*it)) or found[-1])
    problem = network(2, **kind)
    assert_ends_at(optimum_by_scipy(problem), problem, method="benders")
    assert sum(map(len, found)) > 3
