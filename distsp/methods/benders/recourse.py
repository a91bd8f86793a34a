"""What the later stages say of a first-stage decision: its cost, a policy, and cuts."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.context import Context
from distsp.cuts.answers import Answers
from distsp.cuts.backward_pass import BackwardStep
from distsp.cuts.cut_pool import FEASIBILITY
from distsp.cuts.cutsets import Cutsets
from distsp.cuts.integer_optimality import IntegerRecourse, has_exact_cuts
from distsp.cuts.links import links_of
from distsp.cuts.master_problem import ONLY, MasterProblem, Point
from distsp.cuts.strengthened import StrengthenedCuts
from distsp.methods.benders.child_cuts import ChildCuts
from distsp.methods.benders.nested import NestedTree
from distsp.methods.scenario_cuts import ScenarioCuts
from distsp.problem.stage import LARGE_NODE

MOST_VISITS = 100  # of one decision, for later stages that learn a little at a time
THOROUGH, CUTSETS_A_START = 20, 3  # searches for cutsets in a scenario, and the cuts to keep
MASTER_GAP = 0.25  # of the run's, which leaves the rest to the policy


class Visit(NamedTuple):
    value: float  # of the policy, or of its relaxation where none was wanted
    has_learnt: bool  # some node has a new cut
    bound: float = -math.inf  # on the decision's cost, where the cuts cannot say all that is known


class Recourse:
    """The master problem and the tree below it. All ranks make each call together."""

    def __init__(self, context: Context, groups: int) -> None:
        problem, comm, run, _ = context
        # Integers switch off much of a large LP. Only a presolve gives those parts small duals.
        if problem.has_integers and len(problem.stages[-1].matrix.rows) >= LARGE_NODE:
            context = context._replace(solver=(run := replace(run, needs_presolve=True)))
        self._context = context
        with comm.within_time():
            links = links_of(problem)
        self.master = MasterProblem(problem, links, groups, comm, run.tightened(MASTER_GAP))
        self.tree = NestedTree(context, links, groups)
        self.children = children = self.tree.levels[0]
        self.child_cuts = ChildCuts(children.as_children(), children.solver, groups, comm)
        self._backward_step = BackwardStep(self.master.cuts, children.solver, comm)
        self._milps = None if has_exact_cuts(problem) else IntegerRecourse(children.solver, comm)
        self.description = (
            f"{len(links[1].state):,} state variables at the root, its children in {groups} groups"
        )

    def visit(self, point: Point, to_beat: float | None, is_guess: bool = False) -> Visit:
        """A forward and a backward pass. A point whose LPs cost less than `to_beat` is offered as a
        policy, and gets dearer cuts if the LPs give none. None is for a relaxed point. A
        point that `is_guess` may be very poor, so its cuts are tempered."""
        problem, comm, _, certificate = self._context
        value, bound = self.tree.forward_pass(point), -math.inf
        is_promising = to_beat is not None and value < to_beat
        policy = self.tree.policy(point) if is_promising else None
        has_learnt = self.tree.backward_pass()
        children = self.children.as_children()

        def expectation(answers: Answers) -> Floats:
            if not is_guess:
                return self.child_cuts.add(point.state, answers)
            sums = answers.sums(children.weights, children.groups, self.master.cuts.group_count)
            return self.master.tempered(point, comm.reduce(sums))

        is_cut, last = self._backward_step.add_cuts(
            ONLY, point.state[None], children, expectation, is_lp_enough=not is_promising
        )
        if policy and self._milps and not is_cut[0]:
            last = self._milps.solve(children.members, np.tile(point.state, (len(last.x), 1)))
            used = children.weights > 0
            own = float(last.bound[used] @ children.weights[used])
            has_failed = comm.any(not last.is_solved.all())
            bound = math.inf if has_failed else point.cost + float(comm.reduce(own))
        if problem.has_integer_recourse and to_beat is not None:
            value = math.inf  # only a checked policy tells what the integers cost
        if policy and problem.has_integer_recourse:
            policy.decisions[1][:] = np.where(last.is_solved[:, None], last.x, np.nan)
        if policy:
            with comm.timers.measure("incumbent"):
                checked = certificate.offer_policy(policy).capped
            value = checked if value == math.inf else value
        return Visit(value, has_learnt or bool(is_cut[0]), bound)

    def strengthen(self, point: Point, worthwhile: float) -> bool:
        """Add strengthened cuts at a point, unless the first scenario of each rank shows that they
        would raise its value by too little. Tells whether they did so by enough."""
        comm, solver = self._context.comm, self.children.solver
        if not StrengthenedCuts.applies_to(solver) or self.children.entries >= LARGE_NODE:
            return False
        if self.visit(point, None).value == math.inf:
            return False
        generator, children = StrengthenedCuts(solver, comm), self.children.as_children()
        weaker, states = children.answers, np.tile(point.state, (len(children.members), 1))
        stronger = weaker.take(np.arange(len(states)))
        for part in (slice(1), slice(1, None)):
            if len(members := children.members[part]):
                stronger.put(part, generator.generate(members, states[part], weaker.take(part)))
            comm.require_time()
            known = np.isfinite(weaker.bound[: part.stop])
            lifts = stronger.bound[: part.stop][known] - weaker.bound[: part.stop][known]
            weights = children.weights[: part.stop][known]
            lift, weight = comm.reduce([weights @ lifts, weights.sum()])
            if not lift > worthwhile * weight:
                return False
        sums = stronger.sums(children.weights, children.groups, self.master.cuts.group_count)
        return self.master.add_cuts(point.state, comm.reduce(sums))

    def learn(self, handed: ScenarioCuts) -> None:
        """Add another method's cuts, for each group in which all children have one."""
        comm, children, cuts = self._context.comm, self.children.as_children(), self.master.cuts
        planes = handed.of(self.tree.share.scenarios, comm)
        # As answers at a state of zero, where a cut's value is its intercept.
        given = replace(children.answers, bound=planes[:, 0], slopes=planes[:, 1:])
        sums = comm.reduce(given.sums(children.weights, children.groups, cuts.group_count))
        groups = np.flatnonzero(np.isfinite(sums).all(axis=1))
        cuts.put(np.zeros_like(groups), groups, sums[groups])

    @property
    def has_cutsets(self) -> bool:
        """Where no decision has failed, rounding would tell no more than the first stage's rows."""
        return bool((self.master.cuts.groups == FEASIBILITY).any()) and self.cutsets.is_promising

    @cached_property
    def cutsets(self) -> Cutsets:
        return Cutsets(self.children.solver, self._context.comm)

    def add_cutsets(self, state: Floats, starts: int = THOROUGH) -> bool:
        cuts = self.cutsets.violated(state, starts, CUTSETS_A_START * starts)
        self.master.cuts.add_feasibility_cuts(np.zeros(len(cuts), np.int64), cuts)
        return bool(len(cuts))

    def settle(self, point: Point, to_beat: float) -> Visit:
        """Visit a decision until its cost is known, or known not to beat the given one."""
        for _ in range(MOST_VISITS):
            visit = self.visit(point, to_beat)
            proven = self.master.point_at(point.x).value
            is_known = visit.value - proven <= self._context.solver.allowed_gap(proven) * MASTER_GAP
            if (
                is_known
                or proven >= to_beat
                or not visit.has_learnt
                or self.master.is_cut_off(point)
            ):
                break
        return visit
