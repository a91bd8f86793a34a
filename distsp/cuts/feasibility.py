"""What descendants demand of a shared node's decision, where recourse is not complete."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints, side_by_side
from distsp.problem.derived import Remainder, elastic, with_rows
from distsp.problem.model import CompiledProblem
from distsp.problem.programs import Programs
from distsp.problem.sparse import SparseStack
from distsp.solvers.interface import SolverSettings
from distsp.solvers.solver import solve_auxiliary

NEGLIGIBLE_VIOLATION = 5e-7  # a program this close to feasible is solved with its rows shifted


class Separation(NamedTuple):
    """One row for each member that was examined."""

    violation: Floats  # the least total violation of its rows, over the programs' fineness
    cuts: Floats  # g and then h, where every feasible path has g·path ≤ h
    points: Floats  # with that violation
    row_shifts: Floats  # what would have to be added to the rows' activities


def separate(
    remainder: Remainder, fixed: Floats, members: Ints, settings: SolverSettings
) -> Separation:
    """The least violation is convex in the fixed columns, and its tangent must not be positive."""
    programs = remainder.at(fixed).take(members)
    found = solve_auxiliary(elastic(programs), settings)
    violation = np.maximum(found.bound, 0.0)
    slopes = -remainder.coupling.take(members).transposed_times(found.duals)
    limits = (slopes * fixed[members]).sum(axis=1) - violation
    points, added, removed = np.split(
        found.x, programs.columns + np.array([0, programs.rows]), axis=1
    )
    cuts = np.column_stack([slopes, limits])
    return Separation(violation / programs.fineness, cuts, points, added - removed)


def shifted(programs: Programs, row_shifts: Floats) -> Programs:
    lower, upper = programs.row_lower - row_shifts, programs.row_upper - row_shifts
    return replace(programs, row_lower=lower, row_upper=upper)


def node_program(problem: CompiledProblem, t: int, node: int, cuts: Floats) -> Remainder:
    """A node's own rows and its cuts, with its ancestors' columns to be fixed."""
    stage, values = problem.stages[t], problem.values(t, np.array([node]))
    earlier, columns = problem.column_starts[t : t + 2].tolist()
    padding = np.zeros((1, earlier))
    own = Programs(
        count=1,
        cost=np.zeros((1, columns)),
        lower=side_by_side(padding, values.lower),
        upper=side_by_side(padding, values.upper),
        row_lower=values.row_lower,
        row_upper=values.row_upper,
        matrix=SparseStack.from_entries((stage.rows, columns), (*stage.matrix, values.matrix)),
        hessian=SparseStack.from_entries((columns, columns)),
        constant=np.zeros((1, 1)),
        integer=np.zeros(columns, bool),
        quantity_unit=problem.quantity_unit,
    )
    i, j = np.nonzero(cuts[:, :-1])
    slopes = SparseStack.from_entries((len(cuts), columns), (i, j, cuts[None, i, j]))
    no_limit = np.full((1, len(cuts)), -np.inf)
    return Remainder(with_rows(own, slopes, no_limit, cuts[None, :, -1]), earlier, 0)
