"""What the later stages say of a first-stage decision: its cost, a policy, and cuts."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.context import Context
from distsp.cuts.answers import Answers
from distsp.cuts.generator import CutGenerator, Occasion
from distsp.cuts.integer_optimality import has_exact_cuts
from distsp.cuts.links import links_of
from distsp.cuts.master_problem import MasterProblem, Point
from distsp.cuts.tree_step import TreeStep
from distsp.methods.benders.child_cuts import ChildCuts
from distsp.methods.benders.nested import NestedTree
from distsp.methods.scenario_cuts import ScenarioCuts
from distsp.problem.stage import LARGE_NODE
from distsp.sparse import weighted_sums

MOST_VISITS = 100  # of one decision, for later stages that learn a little at a time
HARD_LEAVES = 3  # of a rank, which are expected to use up a limit on their time
MASTER_GAP = 0.25  # of the run's, which leaves the rest to the policy


class Visit(NamedTuple):
    value: float  # of the policy, or of its relaxation where none was wanted
    has_learnt: bool  # some node has a new cut
    bound: float = -math.inf  # on the decision's cost, where the cuts cannot say all that is known


class Recourse:
    """The master problem and the tree below it. Its calls are collective."""

    def __init__(self, context: Context, groups: int) -> None:
        problem, comm, run = context.problem, context.comm, context.solver
        # Integers switch off much of a large LP. Only a presolve gives those parts small duals.
        if problem.has_integers and len(problem.stages[-1].matrix.rows) >= LARGE_NODE:
            context = context._replace(solver=(run := replace(run, needs_presolve=True)))
        self._context = context
        with comm.within_time():
            links = links_of(problem)
        self.master = MasterProblem(problem, links, groups, comm, run.tightened(MASTER_GAP))
        self.tree = NestedTree(context, links, groups)
        self.children = children = self.tree.levels[0]
        self._shares, _ = children.as_children(np.zeros((0, 0)))  # the groups and the weights
        self.child_cuts = ChildCuts(self._shares, children.solver, groups, comm)
        self.backward_step = TreeStep(self.master.cuts, children.solver, comm)
        self.latest: Floats | None = None  # the first stage that was visited last
        self.description = (
            f"{len(links[1].state):,} state variables at the root, its children in {groups} groups"
        )

    def visit(self, point: Point, to_beat: float | None, is_guess: bool = False) -> Visit:
        """A forward and a backward pass. A point whose LPs cost less than `to_beat` is offered as a
        policy, and gets dearer cuts if the LPs give none. None is for a relaxed point. A
        point that `is_guess` may be very poor, so its cuts are tempered."""
        problem, comm = self._context.problem, self._context.comm
        value, bound, self.latest = self.tree.forward_pass(point), -math.inf, point.x
        is_promising = to_beat is not None and value < to_beat
        policy = self.tree.policy(point) if is_promising else None
        has_learnt = self.tree.backward_pass()
        children, lps = self.children.as_children(point.state[None])

        def expectation(answers: Answers) -> Floats:
            if not is_guess:
                return self.child_cuts.add(point.state, answers)
            sums = answers.sums(children.weights, children.groups, self.master.cuts.group_count)
            return self.master.tempered(point, comm.reduce(sums))

        step, occasion = self.backward_step, Occasion.CANDIDATE if is_promising else None
        is_cut, last = step.add_cuts(children._replace(expectation=expectation), lps, occasion)
        if policy and not (is_cut[0] or has_exact_cuts(problem)):
            last = step.milps.solve_milps(children.members, children.states[children.parents])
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
                checked = self._context.offer_policy(policy).capped
            value = checked if value == math.inf else value
        return Visit(value, has_learnt or bool(is_cut[0]), bound)

    def strengthen(self, point: Point, worthwhile: float) -> bool:
        """Add dearer cuts at the relaxation's optimum. Tells whether they raise it by enough."""
        kinds = [
            it for it in self.backward_step.generators if Occasion.RELAXED_ROOT in it.occasions
        ]
        if not kinds or self.children.entries >= LARGE_NODE:
            return False
        if self.visit(point, None).value == math.inf:
            return False
        return any(self._is_lifted_by(generator, point, worthwhile) for generator in kinds)

    def _is_lifted_by(self, generator: CutGenerator, point: Point, worthwhile: float) -> bool:
        """The first scenario of each rank shows whether the others are worth solving."""
        comm, (children, weaker) = self._context.comm, self.children.as_children(point.state[None])
        states = children.states[children.parents]
        stronger = weaker.take(np.arange(len(states)))
        for part in (slice(1), slice(1, None)):
            own = children.members[part], states[part], weaker.take(part)
            stronger.put(part, generator.generate(*own))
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
        comm, children, cuts = self._context.comm, self._shares, self.master.cuts
        planes = handed.of(self._context.problem, self.tree.share.scenarios, comm)
        at = np.flatnonzero(children.weights)  # the others' intercepts may be infinite
        terms = children.groups[at], at, children.weights[at]
        sums = comm.reduce(weighted_sums(*terms, planes, cuts.group_count))
        groups = np.flatnonzero(np.isfinite(sums).all(axis=1))
        cuts.put(np.zeros_like(groups), groups, sums[groups])

    def price_in_a_hurry(self, point: Point, to_beat: float, seconds: float) -> None:
        """Offer a decision's policy from MILPs that take a rank about that long in all."""
        leaves = self._context.problem.tree.counts[1] / self._context.comm.size
        with self.backward_step.milps.hurried(min(HARD_LEAVES / leaves, 1.0) * seconds):
            for _ in range(2):  # the first may stop at a new cut of the LPs
                if self.visit(point, to_beat).value < math.inf:
                    return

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
