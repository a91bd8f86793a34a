"""One stage of a backward pass: the children's solutions at trial states become parents' cuts."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.cuts.answers import Answers
from distsp.cuts.cut_pool import CutPool, tangents
from distsp.cuts.feasibility import Combine, deepest_cuts
from distsp.cuts.generator import CutGenerator
from distsp.cuts.integer_optimality import IntegerOptimalityCuts
from distsp.cuts.stage_solver import StageSolver
from distsp.parallel.communicator import Communicator

# The kinds of cut that follow the LP's, from cheap to dear.
CUT_GENERATORS: list[type[CutGenerator]] = [
    IntegerOptimalityCuts,
]
NO_OWNER = -1  # for a trial state that takes no cut on this rank


class Children(NamedTuple):
    """This rank's children of some trial states, with a row each, in the order of their parents."""

    members: Ints  # places among their solver's nodes
    parents: Ints  # places among the trial states
    groups: Ints  # the parent's θ that each counts towards
    weights: Floats  # probabilities, given the parent
    answers: Answers


class BackwardStep:
    """The step from one stage's `solver` to the `pool` of the stage before."""

    def __init__(
        self, pool: CutPool, solver: StageSolver, comm: Communicator, combine: Combine | None = None
    ) -> None:
        self._pool, self._comm, self._combine = pool, comm, combine or comm.reduce_in_place
        self._generators = [it(solver, comm) for it in CUT_GENERATORS if it.applies_to(solver)]

    def add_cuts(
        self,
        owners: Ints,
        states: Floats,
        children: Children,
        expectation: Callable[[Answers], Floats] | None = None,
        is_lp_enough: bool = False,
    ) -> tuple[Bools, Answers]:
        """Add the LPs' cuts and, while no state has been cut off, those of each dearer kind.

        `owners` gives each state's owner in the pool, or NO_OWNER. An `expectation` replaces the
        sum over each group. Returns which states got a cut, and the children's last answers.
        """
        is_cut = self._add(owners, states, children, expectation)
        for generator in () if is_lp_enough else self._generators:
            if self._comm.any(is_cut.any()):
                break
            members, parents, *_, weaker = children
            stronger = generator.generate(members, states[parents], weaker)
            # Such a cut holds for its own node alone, so it has no duals to share.
            children = children._replace(answers=replace(stronger, duals=stronger.duals[:, :0]))
            is_cut = self._add(owners, states, children, expectation)
        return is_cut, children.answers

    def _add(
        self,
        owners: Ints,
        states: Floats,
        children: Children,
        expectation: Callable[[Answers], Floats] | None,
    ) -> Bools:
        pool, (_, parents, groups, weights, answers) = self._pool, children
        shape = len(states), pool.group_count, 1 + states.shape[1]
        if expectation:
            sums = expectation(answers).reshape(shape)
        else:
            sums = answers.sums(weights, parents * shape[1] + groups, shape[0] * shape[1])
            self._combine(sums := sums.reshape(shape), "sum")
        at, is_cut = np.flatnonzero(owners != NO_OWNER), np.zeros(len(states), bool)
        is_cut[at] = pool.add_optimality_cuts(owners[at], states[at], sums[at])
        failed = np.flatnonzero(answers.violation)
        violations, parents = answers.violation[failed], parents[failed]
        cuts = tangents(states[parents], violations, answers.slopes[failed])
        at, cuts = deepest_cuts(parents, len(states), violations, cuts, self._comm, self._combine)
        at, cuts = at[owners[at] != NO_OWNER], cuts[owners[at] != NO_OWNER]
        pool.add_feasibility_cuts(owners[at], cuts)
        is_cut[at] = True
        return is_cut
