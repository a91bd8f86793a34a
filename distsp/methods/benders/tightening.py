"""When the scenarios get cutting planes, and which kinds, while Benders solves the relaxation.

Each cycle cuts off the scenarios' solutions at the centre, and then leaves the centre to move. The
cycles go on while they close enough of the gap: first with the cheap kinds, and then with all.
"""

import math
from typing import NamedTuple

import numpy as np

from distsp import clock
from distsp.context import Context
from distsp.cuts.leaf_cuts import LeafCuts, Planes, give_planes
from distsp.cuts.master_problem import Point
from distsp.cuts.node_programs import state_boxes
from distsp.cuts.stage_solver import raise_failures
from distsp.methods.benders.nested import NestedTree
from distsp.methods.branching.explorer import lacking
from distsp.solvers.cutting_planes.lift_and_project import Splits

ROUNDS = 2  # of a cycle
SAMPLE = 4  # leaves of each rank, which show whether the others are worth a round
# Of the gap: what a sample must gain, and two cycles must add to the bound. After a search, they
# need only gain more than that did.
WORTHWHILE, NEGLIGIBLE = 0.02, 0.002
FIRST_GAP, LEFT = 0.01, 0.5  # of the bound, and later of a cycle's lift: how far the steps go
LAST_STEPS, SLOWED = 2, 0.2  # or until these add that share of what all since the cycle have
CYCLE_SECONDS, CYCLE_SHARE = 2.0, 0.25  # after which a cycle leaves the other leaves as they are
MOST_SLOWING = 10.0  # of a sweep. Small scenarios are far quicker as one batch, without planes.


class Prospect(NamedTuple):
    """What a round on all scenarios is expected to add to the centre's value, and to take."""

    lift: float = 0.0
    seconds: float = 0.0


class Tightening:
    """Its calls are collective."""

    def __init__(self, context: Context, tree: NestedTree, tree_gain: float) -> None:
        self._context, self._tree, self._leaves = context, tree, tree.levels[0]
        solver = self._leaves.solver
        box = state_boxes(context.problem, [solver.layout.state], context.comm)[0]
        self.cuts, self._splits = LeafCuts(solver, box), Splits()
        self._are_dear = [False, True]  # the kinds of cycles that are left
        self._lift, self._order = math.inf, self._leaves.owned
        self._random = np.random.default_rng(0)
        self._at_cycles, self._at_steps = list[float](), list[float]()  # the master's bounds
        self._sweeps = list[float]()  # the seconds of each cycle's first
        self._tree_gain, self.last_gain = tree_gain, 0.0  # the latter of two cycles

    def prospect(self, centre: Point, bound: float, seconds: float) -> Prospect:
        """From a sample of the scenarios, which are then left as they were. Before any search, it
        tries only the cheap kinds."""
        self._are_dear = self._are_dear[: 1 + (self._tree_gain < math.inf)]
        found = self._sampled(centre, bound, seconds)
        self._drop_planes()
        return found

    def is_due(self, value: float, bound: float) -> bool:
        """Ask after each step, with the centre's value and the master's bound."""
        (bounds := self._at_steps).append(bound)
        if self._at_cycles and len(bounds) > LAST_STEPS:
            rise = bound - self._at_cycles[-1]
            if bound - bounds[-1 - LAST_STEPS] < SLOWED * rise:
                return True
        return value - bound <= min(LEFT * self._lift, FIRST_GAP * abs(bound)) < math.inf

    def cut(self, centre: Point, bound: float) -> bool:
        """One cycle's rounds. False if no kind of cut is worth them."""
        self._at_cycles, self._at_steps = [*self._at_cycles, bound], []
        if len(self._at_cycles) > 2:
            self.last_gain = bound - self._at_cycles[-3]
            if self.last_gain < self._enough(bound):
                self._at_cycles, self._are_dear = [bound], self._are_dear[1:]
        seconds = max(CYCLE_SECONDS, CYCLE_SHARE * self._context.comm.timers.elapsed)
        if sampled := self._sampled(centre, bound, seconds).lift:
            self._lift = self._round(slice(SAMPLE, None), seconds).lift or sampled
        return bool(sampled)

    def resume(self, tree_gain: float) -> None:
        give_planes(self._leaves.solver, self.cuts.planes)
        self._are_dear, self._at_cycles, self.last_gain = [True], [], 0.0
        self._tree_gain = tree_gain

    def planes_for_search(self) -> Planes:
        """Those of all scenarios, unless they cost too much. Their Benders cuts always stay."""
        comm = self._context.comm
        first, last = comm.reduce([self._sweeps[0], min(self._sweeps[1:], default=0.0)], "max")
        if self._context.solver.has_timed_steps and last > MOST_SLOWING * first:
            self._drop_planes()
            return {}
        return {k: it for own in comm.gather(self.cuts.planes) for k, it in own.items()}

    def _drop_planes(self) -> None:
        self._leaves.solver.drop_rows()
        self._leaves.is_stale[:] = True

    def _enough(self, bound: float) -> float:
        gap = lacking(self._context, bound)
        least = max(NEGLIGIBLE * gap, self._context.solver.allowed_gap(bound) / 2)
        return max(min(WORTHWHILE * gap, self._tree_gain), least)

    def _sampled(self, centre: Point, bound: float, seconds: float) -> Prospect:
        """With the cheapest kinds that gain enough."""
        self._leaves.is_stale[:], began = True, clock.now()
        value = self._tree.forward_pass(centre)
        self._sweeps.append(clock.now() - began)
        self._order = self._random.permutation(self._leaves.owned)
        while self._are_dear and value < math.inf:
            found = self._round(slice(SAMPLE), seconds)
            if found.lift > self._enough(bound):
                if self._are_dear[0] and found.seconds:
                    self._splits.adapt(found.seconds, seconds)
                return found
            if self._lift < math.inf and value - bound > 2 * self._enough(bound):
                return Prospect(self._enough(bound))  # the last planes have yet to lift the bound
            self._at_cycles, self._are_dear = [bound], self._are_dear[1:]
        return Prospect()

    def _round(self, part: slice, seconds: float) -> Prospect:
        """Tighten some of each rank's leaves, until those seconds are over."""
        leaves, comm, began = self._leaves, self._context.comm, clock.now()
        answers, members = leaves.answers, self._order[part]
        is_timed, rises = self._context.solver.has_timed_steps, []
        splits = self._splits.count * self._are_dear[0]
        for k in members[np.isfinite(answers.bound[members])].tolist():
            before, changed = answers.bound[k], np.array([k])
            for _ in range(ROUNDS):
                changed = self.cuts.tighten(answers, changed, leaves.states, splits)
            rises.append(math.inf if answers.violation[k] else max(answers.bound[k] - before, 0.0))
            if is_timed and clock.now() > began + seconds:
                break
        own = sum(rises), len(rises), is_timed * (clock.now() - began)
        raise_failures(comm, leaves.solver)
        total, count, spent = comm.reduce(own).tolist()
        each = self._context.problem.tree.scenarios / comm.size
        return Prospect(total / count, spent / count * each) if count else Prospect()
