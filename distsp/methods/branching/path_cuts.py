"""Cutting planes for the extensive form, each from the rows on one scenario's path.

A path is far smaller than the tree, so its lift-and-project cuts are cheap and sparse, and each
rank finds those of its own scenarios.
"""

import numpy as np

from distsp import clock
from distsp.arrays import Floats
from distsp.context import Context
from distsp.programs.assemble import Subtrees, assemble
from distsp.solvers.cutting_planes.inequalities import Inequalities
from distsp.solvers.cutting_planes.separator import Separator


class PathCuts:
    """No call is a collective."""

    def __init__(self, context: Context) -> None:
        problem, self._settings, tree = context.problem, context.solver, context.problem.tree
        scenarios = np.array(context.comm.share_of(tree.scenarios))
        self._separators, self._next = dict[int, Separator](), 0
        self._columns = np.zeros((0, 0), np.int64)
        if len(scenarios):
            paths = Subtrees.under(tree, tree.stages - 1, scenarios, 1)
            self._programs, self._columns = (
                assemble(problem, paths),
                paths.columns_in_whole(problem),
            )

    def separate(self, x: Floats, tight: Inequalities, splits: int, seconds: float) -> Inequalities:
        """The cuts may build on the `tight` ones. Once those seconds are over, the remaining paths
        wait for the next call."""
        found, end = [Inequalities.none()], clock.now() + seconds
        order = np.roll(np.arange(len(self._columns)), -self._next)
        for k, earlier in zip(
            order.tolist(), tight.within(self._columns[order], len(x)), strict=True
        ):
            if k not in self._separators:
                self._separators[k] = Separator(self._programs.take(np.array([k])), self._settings)
            own = self._separators[k].separate(x[self._columns[k]], earlier, splits)
            found += [cuts.placed(self._columns[k]) for cuts in own.values()]
            if clock.now() > end or self._settings.seconds_left <= 0:
                self._next = k + 1
                break
        return Inequalities.joined(found)
