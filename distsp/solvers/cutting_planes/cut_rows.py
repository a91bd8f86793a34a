"""The cutting planes that are rows of an LP, for as long as they are of use."""

import numpy as np

from distsp.arrays import Floats
from distsp.solvers.cutting_planes.inequalities import Inequalities

SLACK = 1e-6
PATIENCE = 2  # points in a row at which a cut is slack, after which it gives up its row


class CutRows:
    """A new cut takes the row of an idle one, whose slack is basic. So a basis stays one."""

    def __init__(self) -> None:
        self.cuts, self._idle = Inequalities.none(), np.zeros(0, np.int64)

    def tight_at(self, x: Floats) -> Inequalities:
        """Call it once for each solution of the LP, since the other cuts then age."""
        is_slack = self.cuts.excess(x) < -SLACK
        self._idle = (self._idle + 1) * is_slack
        return self.cuts.take(np.flatnonzero(~is_slack))

    def add(self, new: Inequalities) -> None:
        """The idle rows that no new cut takes are emptied, since each entry slows the LP."""
        self.cuts = self.cuts.emptied(self._idle >= PATIENCE)
        every, old = Inequalities.joined([self.cuts, new]), self.cuts.size
        free = np.argsort(-self._idle)[: (self._idle >= PATIENCE).sum()][: new.size]
        rows = np.arange(every.size - len(free))
        rows[free] = np.arange(len(rows), every.size)
        self.cuts, self._idle = every.take(rows), np.pad(self._idle, (0, len(rows) - old))
        self._idle[free] = 0
