"""A stage's outcomes. Where they are many, each rank keeps the programs of its own share."""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.answers import Answers
from distsp.cuts.cut_pool import CutPool
from distsp.cuts.node_programs import NodeLayout
from distsp.cuts.stage_solver import StageSolver
from distsp.parallel import tables
from distsp.parallel.communicator import Communicator
from distsp.solvers.interface import SolverSettings


class OutcomeSolver(StageSolver):
    def __init__(
        self,
        layout: NodeLayout,
        count: int,
        cuts: CutPool,
        settings: SolverSettings,
        comm: Communicator,
    ) -> None:
        size = count * sum(len(getattr(layout.stage.template, it)) for it in layout.stage.varying)
        is_spread = size > tables.SMALL and count >= comm.size
        self._held = comm.share_of(count) if is_spread else range(count)
        self._count, self._comm = count, comm
        super().__init__(layout, np.array(self._held), cuts, settings)

    def share_of_pass(self, states: int) -> tuple[Ints, Ints]:
        """This rank's pairs of a trial state and an outcome, in the order of the states."""
        held, every = len(self._held), range(states * len(self._held))
        pairs = self._comm.share_of(len(every)) if held == self._count else every
        parents, places = np.divmod(np.array(pairs, np.int64), held)
        return parents, self._held.start + places

    def solve_outcomes(self, outcomes: Ints, states: Floats) -> Answers:
        """A path may lead to another rank's outcome, whose program is then built for once."""
        places = outcomes - self._held.start
        if ((places >= 0) & (places < len(self._held))).all():
            return self.solve(places, states)
        nodes, members = np.unique(outcomes, return_inverse=True)
        passing = StageSolver(self.layout, nodes, self.cuts, self.settings)
        passing.trouble = self.trouble
        return passing.solve(members, states)
