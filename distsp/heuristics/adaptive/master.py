"""Master problems from the cuts that the search has made."""

from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.cut_pool import CutPool
from distsp.heuristics.adaptive.workspace import Workspace
from distsp.programs.assemble import node_program
from distsp.programs.batch import Programs
from distsp.programs.derived import with_columns, with_rows
from distsp.solvers.interface import MilpLimits
from distsp.sparse import SparseStack

MOST_CUTS = 24  # of a group
MASTER_LIMITS = MilpLimits(0.2, 0.0, nodes=30)  # the gap is of the decrease, or of the distance


class Master:
    """Its columns are the first stage's, and an estimate for each group."""

    def __init__(self, workspace: Workspace, optimality_cuts: Ints) -> None:
        """The cuts are given by their slots. All feasibility cuts join them."""
        problem, lps = workspace.problem, workspace.lps
        unit, groups, stage = problem.ordinary_cost, lps.cuts.group_count, problem.stages[0]
        root = node_program(problem, 0, 0)
        root = replace(root, cost=lps.root_cost[None], integer=stage.integer, cost_unit=unit)
        costs = np.full(groups, unit * bool(len(optimality_cuts)))
        program = with_columns(root, costs, np.full(groups, np.inf))
        program.lower[0, stage.columns :] = -np.inf
        slots = np.union1d(optimality_cuts, np.flatnonzero(lps.is_feasibility_cut))
        self.program = _with_cuts(program, lps.cuts, slots)


class CentredMaster(Master):
    """It has two more columns for each integer that lies between its bounds at the centre. The
    integers' distance from there is `steps`·x − `shift`."""

    def __init__(self, workspace: Workspace, centre: Floats, optimality_cuts: Ints) -> None:
        super().__init__(workspace, optimality_cuts)
        plain, width = self.program, len(centre)
        is_low, is_high = centre <= plain.lower[0, :width], centre >= plain.upper[0, :width]
        integer = plain.integer[:width]
        count = len(inner := np.flatnonzero(integer & ~is_low & ~is_high))
        wider = with_columns(plain, np.zeros(2 * count), np.full(2 * count, np.inf))
        rows, ones = np.arange(count), np.ones((1, count))
        falls, rises = plain.columns + rows, plain.columns + count + rows
        pieces = (rows, inner, ones), (rows, falls, -ones), (rows, rises, ones)
        moves = SparseStack.from_entries((count, wider.columns), *pieces)
        self.program = with_rows(wider, moves, centre[None, inner], centre[None, inner])
        self.steps = np.zeros(wider.columns)
        self.steps[:width], self.steps[plain.columns :] = integer * (1.0 * is_low - is_high), 1.0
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

    def _with_limit(self, row: Floats, most: float) -> Programs:
        at = np.flatnonzero(row)
        matrix = SparseStack((1, len(row)), np.zeros_like(at), at, row[None, at])
        return with_rows(self.program, matrix, np.full((1, 1), -np.inf), np.full((1, 1), most))


def _with_cuts(program: Programs, cuts: CutPool, slots: Ints) -> Programs:
    groups, slopes = cuts.groups[0, slots], cuts.slopes[0, slots]
    scales = np.where(groups < 0, 1.0, program.cost_unit)
    (rows, columns), estimated = np.nonzero(slopes), np.flatnonzero(groups >= 0)
    matrix = SparseStack.from_entries(
        (len(slots), program.columns),
        (rows, columns, -(slopes[rows, columns] / scales[rows])[None]),
        (estimated, slopes.shape[1] + groups[estimated], np.ones((1, len(estimated)))),
    )
    limits = (cuts.intercepts[0, slots] / scales)[None]
    return with_rows(program, matrix, limits, np.full_like(limits, np.inf))
