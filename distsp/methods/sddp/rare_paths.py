"""A search for paths on which the policy has no recourse, which sampling would hardly find.

Such paths lead to extreme states. So the search takes every outcome from a few states, and goes on
from those that lie furthest in a few directions: along the axes, and towards the feasibility cuts.
"""

from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, distinct
from distsp.cuts.cut_pool import FEASIBILITY, CutPool
from distsp.cuts.master_problem import Point
from distsp.cuts.stage_solver import raise_failures
from distsp.methods.sddp.cut_policy import CutPolicy

AXES, CUTS = 3, 2  # directions of each kind, which are drawn where there are more
DIRECTIONS = 2 * (AXES + 1) + CUTS


class Extremes(NamedTuple):
    trials: list[Floats]  # for each step of the policy's route, and the same on all ranks
    has_failed: bool


def extreme_paths(policy: CutPolicy, root: Point, seed: list[int]) -> Extremes:
    comm, random = policy.context.comm, np.random.default_rng(seed)
    trials = [np.append(0.0, root.state)[None]]
    has_failed = False
    shift = int(random.integers(2**30))
    for arcs in comm.paced(policy.route()):
        pairs = arcs.pairs(trials[-1], shares_cuts=False)
        answers = arcs.target.decide(pairs.members, pairs.states[pairs.parents])
        has_failed |= not answers.is_solved.all()
        reached = np.column_stack([arcs.target.nodes[pairs.members], answers.outgoing])
        reached = reached[answers.is_solved]
        directions = _directions(arcs.target.cuts, shift, random)
        scores = np.vstack([reached[:, 1:] @ directions.T, np.full(len(directions), -np.inf)])
        best = np.vstack([reached, np.full(reached.shape[1], np.nan)])[scores.argmax(axis=0)]
        best = comm.reduce(np.where(comm.leads(scores.max(axis=0))[:, None], best, 0.0))
        best = best[~np.isnan(best[:, 0])]
        trials.append(best[distinct(best)[0]])
    raise_failures(comm, *policy.solvers)
    return Extremes(trials[:-1], comm.any(has_failed))


def _directions(cuts: CutPool, shift: int, random: np.random.Generator) -> Floats:
    """The same axes serve all stages, so that a path keeps its course."""
    width = cuts.slopes.shape[2]
    axes = 1.0 * (np.arange(width) == (shift + np.arange(AXES)[:, None]) % max(width, 1))
    axes = np.vstack([axes, np.ones(width)])
    limits = cuts.slopes[(cuts.groups == FEASIBILITY) & (cuts.intercepts > -np.inf)]
    return np.vstack([axes, -axes, random.permutation(limits)[:CUTS]])
