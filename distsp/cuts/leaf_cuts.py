"""Cutting planes inside the scenarios of a two-stage problem, over the state and their own columns.

They stay in a scenario's LP, and so lift all its later Benders cuts. This is the cut-and-project of
Bodur, Dash, Günlük and Luedtke, Strengthened Benders cuts for stochastic integer programs with
continuous recourse.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.answers import Answers
from distsp.cuts.node_programs import Box
from distsp.cuts.stage_solver import StageSolver
from distsp.solvers.cutting_planes.cut_rows import CutRows
from distsp.solvers.cutting_planes.inequalities import Inequalities
from distsp.solvers.cutting_planes.separator import Separator

Planes = Mapping[int, Inequalities]  # by scenario


class LeafCuts:
    """No call is a collective."""

    def __init__(self, solver: StageSolver, box: Box) -> None:
        self._solver, self._box, self.rows = solver, box, defaultdict[int, CutRows](CutRows)
        self._separators = dict[int, Separator]()

    @property
    def planes(self) -> Planes:
        return {int(self._solver.nodes[k]): it.cuts for k, it in self.rows.items() if it.cuts.size}

    def tighten(self, answers: Answers, members: Ints, states: Floats, splits: int) -> Ints:
        """Cut these leaves' solutions off, and solve again those that have new cuts, which are
        returned. `answers` and `states` have a row for every leaf."""
        solver, layout, changed = self._solver, self._solver.layout, []
        for k in members[answers.is_solved[members]].tolist():
            if solver.settings.seconds_left <= 0:
                break
            program = solver.programs.take(np.array([k]))
            if k not in self._separators:
                free = layout.with_free_state(program, np.zeros((1, layout.fixed)), self._box)
                self._separators[k] = Separator(layout.with_root_rows(free), solver.settings)
            x, rows = np.append(states[k], answers.x[k]), self.rows[k]
            found = self._separators[k].separate(x, rows.tight_at(x), splits)
            if (new := Inequalities.joined([Inequalities.none(), *found.values()])).size:
                rows.add(new)
                solver.give_rows(k, rows.cuts.added_to(program))
                changed.append(k)
        solver.update(answers, members := np.array(changed, np.int64), states)
        return members


def give_planes(solver: StageSolver, planes: Planes) -> None:
    """To the leaves of another team, which divides the scenarios in its own way."""
    for k, scenario in enumerate(solver.nodes.tolist()):
        if scenario in planes:
            solver.give_rows(k, planes[scenario].added_to(solver.programs.take(np.array([k]))))
