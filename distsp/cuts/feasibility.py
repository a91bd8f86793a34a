"""Feasibility cuts: what descendants demand of a node's decision, where recourse is not complete.

A program's least violation is convex in its fixed columns, and a tangent must not be positive.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.cut_pool import tangents
from distsp.parallel.communicator import Communicator, Operation
from distsp.programs.batch import Programs
from distsp.programs.derived import Remainder, elastic
from distsp.solvers.interface import SolverSettings
from distsp.solvers.solver import solve_auxiliary

NEGLIGIBLE_VIOLATION = 5e-7  # a program this close to feasible is solved with its rows shifted
MOST_CUTS = 4  # for a parent at a time: feasibility cuts are never dropped, and many are alike

# Combines one row for each parent in place, among the ranks that have its children.
Combine = Callable[[Floats, Operation], None]


class Separation(NamedTuple):
    """The elastic LPs' answers, with a row for each member that was examined."""

    violation: Floats  # the least total violation of its rows, over the programs' tolerance_scale
    cuts: Floats  # an intercept and slopes
    points: Floats  # with that violation
    row_shifts: Floats  # what would have to be added to the rows' activities


def separate(rest: Remainder, fixed: Floats, members: Ints, settings: SolverSettings) -> Separation:
    programs = rest.at(fixed).take(members)
    found = solve_auxiliary(elastic(programs), settings)
    violation = np.maximum(found.bound, 0.0)
    slopes = -rest.coupling.take(members).transposed_times(found.duals)
    points, added, removed = np.split(found.x, programs.columns + np.array([0, programs.rows]), 1)
    cuts = tangents(fixed[members], violation, slopes)
    return Separation(violation / programs.tolerance_scale, cuts, points, added - removed)


def shifted(programs: Programs, row_shifts: Floats) -> Programs:
    lower, upper = programs.row_lower - row_shifts, programs.row_upper - row_shifts
    return replace(programs, row_lower=lower, row_upper=upper)


def deepest_cuts(
    parents: Ints,
    count: int,
    violations: Floats,
    cuts: Floats,
    comm: Communicator,
    combine: Combine,
) -> tuple[Ints, Floats]:
    """The few deepest cuts for each of `count` parents, from all ranks, and their parents."""
    depths = violations / (np.linalg.norm(cuts[:, 1:], axis=1) + 1e-12)
    nodes, kept = [np.zeros(0, np.int64)], [cuts[:0]]
    for _ in range(MOST_CUTS):
        if not comm.any(depths.any()):
            break
        deepest, chosen = np.zeros((count, 1)), np.zeros((count, cuts.shape[1] + 1))
        np.maximum.at(deepest[:, 0], parents, depths)
        combine(deepest, "max")
        # Ties are averaged, and a mean of valid cuts is valid.
        wins = (depths > 0) & (depths == deepest[parents, 0])
        np.add.at(chosen, parents[wins], np.column_stack([cuts[wins], np.ones(wins.sum())]))
        combine(chosen, "sum")
        chosen = chosen[:, :-1] / np.maximum(chosen[:, -1:], 1)
        nodes.append(np.flatnonzero(deepest))
        kept.append(chosen[nodes[-1]])
        depths[wins | np.isclose(cuts[:, 1:], chosen[parents, 1:]).all(axis=1)] = 0.0
    return np.concatenate(nodes), np.vstack(kept)
