"""The backward step on a tree, where each node has its own children and its own cuts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.answers import Answers
from distsp.cuts.backward_pass import BackwardStep
from distsp.cuts.cut_pool import CutPool, tangents
from distsp.cuts.feasibility import Combine, deepest_cuts
from distsp.cuts.node_programs import Box, state_boxes
from distsp.cuts.stage_milps import StageMilps
from distsp.cuts.stage_solver import StageSolver
from distsp.parallel.communicator import Communicator

NO_OWNER = -1  # for a trial state that takes no cut on this rank


class Children(NamedTuple):
    """This rank's children of some trial states, with a row each, in the order of their parents."""

    states: Floats
    owners: Ints  # of each state in the pool, or NO_OWNER
    members: Ints  # places among their solver's nodes
    parents: Ints  # places among the trial states
    groups: Ints  # the parent's θ that each counts towards
    weights: Floats  # probabilities, given the parent
    expectation: Callable[[Answers], Floats] | None = None  # in place of each group's weighted sum


class TreeStep(BackwardStep[Children]):
    def __init__(
        self, cuts: CutPool, solver: StageSolver, comm: Communicator, combine: Combine | None = None
    ) -> None:
        def box() -> Box:
            return state_boxes(solver.layout.problem, [solver.layout.state], comm)[0]

        self.milps, self._combine = StageMilps(solver, comm), combine or comm.reduce_in_place
        super().__init__(cuts, self.milps, box, comm)

    def _weigh_in(self, trials: Children, answers: Answers) -> Floats:
        pool, (states, owners, _, parents, groups, weights, expectation) = self.cuts, trials
        shape = len(states), pool.group_count, 1 + states.shape[1]
        if expectation:
            sums = expectation(answers).reshape(shape)
        else:
            sums = answers.sums(weights, parents * shape[1] + groups, shape[0] * shape[1])
            self._combine(sums := sums.reshape(shape), "sum")
        at, is_cut = np.flatnonzero(owners != NO_OWNER), np.zeros(len(states))
        is_cut[at] = pool.add_optimality_cuts(owners[at], states[at], sums[at])
        failed = np.flatnonzero(answers.violation)
        violations, parents = answers.violation[failed], parents[failed]
        cuts = tangents(states[parents], violations, answers.slopes[failed])
        at, cuts = deepest_cuts(parents, len(states), violations, cuts, self._comm, self._combine)
        at, cuts = at[owners[at] != NO_OWNER], cuts[owners[at] != NO_OWNER]
        pool.add_feasibility_cuts(owners[at], cuts)
        is_cut[at] = True
        return is_cut
