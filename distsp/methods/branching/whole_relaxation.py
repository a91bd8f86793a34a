"""The extensive form's LP, with its cutting planes, on one rank."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp import clock, interrupts
from distsp.arrays import Floats
from distsp.context import Context
from distsp.methods.branching.node_prices import NodePrices
from distsp.programs.assemble import Subtrees, assemble
from distsp.programs.batch import Programs
from distsp.solvers.cutting_planes.cut_rows import CutRows
from distsp.solvers.cutting_planes.inequalities import Inequalities
from distsp.solvers.cutting_planes.separator import Separator
from distsp.solvers.interface import Status
from distsp.solvers.solver import Solver


class Vertex(NamedTuple):
    bound: float
    x: Floats
    tight: Inequalities  # the cuts that hold it


class WholeRelaxation:
    def __init__(self, context: Context) -> None:
        self._problem, run = context.problem, context.solver
        whole = assemble(self._problem, Subtrees.whole(self._problem.tree))
        self._separator, self._rows = Separator(whole, run), CutRows()
        self._plain = replace(whole, integer=np.zeros(whole.columns, bool))
        # A helper process would lose the basis.
        run = replace(run, isolates=False, shares_warm_starts=True, has_changing_rows=True)
        self._solver = Solver(replace(run, needs_presolve=True), diagnose=False)
        self._solved: tuple[Programs, Floats] | None = None  # the last LP, and its duals
        self._random = np.random.default_rng(0)

    def solve(self, seconds: float) -> Vertex | None:
        """None if the LP has no optimum in that time. Any verdict is left to the search."""
        end, program = clock.now() + seconds, self._rows.cuts.added_to(self._plain)
        with interrupts.cancelled_when(lambda: clock.now() > end):
            found = self._solver.solve(program, list(Status))
        if found.status[0] not in (Status.OPTIMAL, Status.INACCURATE):
            return None
        self._solved = program, found.duals[0]
        return Vertex(float(found.bound[0]), found.x[0], self._rows.tight_at(found.x[0]))

    def cuts_across_paths(self, x: Floats, tight: Inequalities) -> list[Inequalities]:
        """Only the cheap kinds."""
        return list(self._separator.separate(x, tight, 0).values())

    def add(self, x: Floats, found: list[Inequalities]) -> bool:
        """The deepest cuts, with as many entries as the problem has. Tells if there are any."""
        cuts = Inequalities.joined(found).distinct(self._random.random(len(x)))
        self._rows.add(cuts.deepest(x, len(self._plain.matrix.rows)))
        return bool(cuts.size)

    def prices(self) -> NodePrices | None:
        return self._solved and NodePrices.of(self._problem, *self._solved)
