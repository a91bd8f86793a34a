"""A master problem near one first stage, from the cuts that the search has made."""

from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.heuristics.adaptive.workspace import Workspace
from distsp.programs.assemble import node_program
from distsp.programs.batch import Programs
from distsp.programs.derived import with_columns, with_rows
from distsp.sparse import SparseStack


class Master:
    """Its columns are the first stage's, an estimate for each group, and two for each integer that
    lies between its bounds. The integers' distance from the centre is `steps`·x − `shift`."""

    def __init__(self, workspace: Workspace, centre: Floats, optimality_cuts: Ints) -> None:
        """The cuts are given by their slots. All feasibility cuts join them."""
        problem, lps, width = workspace.problem, workspace.lps, len(centre)
        root, integer, unit = (
            node_program(problem, 0, 0),
            problem.stages[0].integer,
            problem.ordinary_cost,
        )
        is_low, is_high = centre <= root.lower[0], centre >= root.upper[0]
        inner, groups = np.flatnonzero(integer & ~is_low & ~is_high), lps.cuts.group_count
        costs = np.append(
            np.full(groups, unit * bool(len(optimality_cuts))), np.zeros(2 * len(inner))
        )
        root = replace(root, cost=lps.root_cost[None], integer=integer, cost_unit=unit)
        wider = with_columns(root, costs, np.full(len(costs), np.inf))
        wider.lower[0, width : width + groups] = -np.inf
        self.program = wider
        self._add_cuts(
            workspace, np.union1d(optimality_cuts, np.flatnonzero(lps.is_feasibility_cut))
        )
        rows, ones, pairs = np.arange(len(inner)), np.ones((1, len(inner))), width + groups
        pieces = (
            (rows, inner, ones),
            (rows, pairs + rows, -ones),
            (rows, pairs + len(inner) + rows, ones),
        )
        moves = SparseStack.from_entries((len(inner), wider.columns), *pieces)
        self.program = with_rows(self.program, moves, centre[None, inner], centre[None, inner])
        self.steps = np.r_[integer * (1.0 * is_low - is_high), np.zeros(groups), ones[0], ones[0]]
        self.shift = float(self.steps[:width] @ centre)

    def within(self, radius: float) -> Programs:
        """For the cheapest point within that distance."""
        return self._with_limit(self.steps, self.shift + radius)

    def nearest(self, most_cost: float = np.inf) -> Programs:
        """For the nearest point whose cost is at most that."""
        unit = self.program.cost_unit
        program = self._with_limit(self.program.cost[0] / unit, most_cost / unit)
        constant = np.full((1, 1), -self.shift)
        return replace(program, cost=self.steps[None], constant=constant, cost_unit=1.0)

    def _add_cuts(self, workspace: Workspace, slots: Ints) -> None:
        cuts, program = workspace.lps.cuts, self.program
        groups, slopes = cuts.groups[0, slots], cuts.slopes[0, slots]
        scales = np.where(groups < 0, 1.0, program.cost_unit)
        (rows, columns), estimated = np.nonzero(slopes), np.flatnonzero(groups >= 0)
        matrix = SparseStack.from_entries(
            (len(slots), program.columns),
            (rows, columns, -(slopes[rows, columns] / scales[rows])[None]),
            (estimated, slopes.shape[1] + groups[estimated], np.ones((1, len(estimated)))),
        )
        limits = (cuts.intercepts[0, slots] / scales)[None]
        self.program = with_rows(program, matrix, limits, np.full_like(limits, np.inf))

    def _with_limit(self, row: Floats, most: float) -> Programs:
        at = np.flatnonzero(row)
        matrix = SparseStack((1, len(row)), np.zeros_like(at), at, row[None, at])
        return with_rows(self.program, matrix, np.full((1, 1), -np.inf), np.full((1, 1), most))
