"""Nested Benders decomposition, with a trust region at the root as in Linderoth and Wright,
Decomposition algorithms for stochastic programming on a computational grid.

A step makes a forward and a backward pass at one first-stage decision. That decision is found from
the children's kept cuts, which take the place of many steps. With integer recourse the backward
pass adds integer optimality cuts, which makes this the integer L-shaped method.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.culprit import infeasibility
from distsp.certificate.verdicts import Infeasible
from distsp.context import Context
from distsp.cuts.backward_pass import BackwardStep
from distsp.cuts.links import links_of
from distsp.cuts.master_problem import ONLY, MasterProblem, Point
from distsp.methods.benders.child_cuts import ChildCuts
from distsp.methods.benders.nested import NestedTree
from distsp.methods.method import Method, Progress
from distsp.parallel.snapshot import Share, Snapshot

ROOT_GROUPS = 16  # of θ; the children's kept cuts give what more would, without slowing the master
ROOT_PATIENCE = 10  # solves of the master for which an idle cut stays; the children's restore it
MASTER_GAP = 0.25  # of the run's, which leaves the rest to the policy
CONFIRMED = 0.9  # the share of the master's predicted decrease that the children's cuts must keep
MOST_LOOKS = 200  # at the children's cuts in one step, after which a sweep tells more
FIRST_RADIUS = 0.1  # of the largest value in the state
SETBACK = 0.1  # of the predicted decrease: a loss that shrinks the region
WIDEST = 1e6  # times the largest value in the state, beyond which the box is taken as absent
RELAXED_GAP = 1e-3  # at which an integer root stops being relaxed: closer cuts rarely matter then
QUIET_STEPS, QUIET_STEPS_WITHOUT_BOUND = 3, 40  # meanwhile the box around an unbounded node grows


@dataclass(frozen=True)
class BendersState:
    centre: Floats | None = None
    value: float = math.inf  # at the centre; while the root is relaxed, of the relaxation
    radius: float = math.inf
    lowest: float = -math.inf  # the master's bound
    quiet_steps: int = 0


class Benders(Method[BendersState]):
    def __init__(self, context: Context) -> None:
        problem, comm, run, self._certificate = self._context = context
        with comm.within_time():
            links, groups = links_of(problem), min(problem.tree.most_children(0), ROOT_GROUPS)
        self._master = MasterProblem(problem, links, groups, comm, run.tightened(MASTER_GAP))
        self._master.cuts.patience, self._tree = ROOT_PATIENCE, NestedTree(context, links, groups)
        self._children = children = self._tree.levels[0]
        self._child_cuts = ChildCuts(children.as_children(), children.solver, groups, comm)
        self._backward_step = BackwardStep(self._master.cuts, children.solver, comm)
        width = len(links[1].state)
        self.description = f"{width:,} state variables at the root, its children in {groups} groups"

    @property
    def share(self) -> Share:
        return Share(self._tree.share.scenarios)

    def start(self) -> tuple[BendersState, Progress]:
        _, lowest = self._lowest(BendersState())
        return self._visit(BendersState(), self._master.first_guess(lowest))

    def step(self, state: BendersState) -> tuple[BendersState, Progress]:
        enough = max(RELAXED_GAP * abs(state.lowest), self._allowed(state))
        is_settled = state.value - state.lowest <= enough < math.inf or state.quiet_steps
        if self._is_relaxed and is_settled:
            self._master.require_integers()
            state = BendersState(lowest=state.lowest)
        state, point = self._next_point(state)
        return (state, Progress()) if self._is_proven(state) else self._visit(state, point)

    def certify(self, state: BendersState) -> float:
        self._lowest(state)
        return 1.0

    def save(self, state: BendersState | None, snapshot: Snapshot) -> None:
        snapshot.keep(cuts=self._master.cuts.rows(), is_integer=self._master.is_integer)
        self._tree.save(snapshot)
        if state and state.centre is not None:
            snapshot.keep(centre=state.centre, figures=[state.value, state.radius, state.lowest])

    def restore(self, snapshot: Snapshot) -> BendersState | None:
        if "cuts" not in snapshot:
            return None
        self._master.cuts.put_rows(snapshot["cuts"])
        self._tree.restore(snapshot)
        if snapshot["is_integer"]:
            self._master.require_integers()
        if "centre" not in snapshot:
            return BendersState()
        return BendersState(snapshot["centre"], *snapshot["figures"].tolist())

    @property
    def _is_relaxed(self) -> bool:
        return self._context.problem.has_integers and not self._master.is_integer

    def _allowed(self, state: BendersState) -> float:
        return self._context.solver.allowed_gap(state.value)

    def _is_proven(self, state: BendersState) -> bool:
        return self._certificate.objective - state.lowest <= self._allowed(state)

    def _lowest(self, state: BendersState) -> tuple[BendersState, Point]:
        problem, comm, run, certificate = self._context
        try:
            point = self._master.lowest()
        except Infeasible:
            suspects = [] if problem.has_quadratic_rows else [self.share.scenarios]
            raise infeasibility(problem, suspects, run, comm) from None
        certificate.offer_bound(point.bound)
        return replace(state, lowest=max(state.lowest, point.bound)), point

    def _next_point(self, state: BendersState) -> tuple[BendersState, Point]:
        for _ in range(MOST_LOOKS):
            self._master.cuts.clock += 1
            state, point = self._lowest_nearby(state)
            if self._child_cuts.is_empty or self._is_proven(state):
                break
            sums = self._child_cuts.at(point.state)
            confirmed = point.cost + sums[:, 0].sum()
            target = state.value - CONFIRMED * (state.value - point.value)
            if not self._master.add_cuts(point.state, sums) or confirmed <= target < math.inf:
                break
        return state, point

    def _lowest_nearby(self, state: BendersState) -> tuple[BendersState, Point]:
        """A region that predicts too little to matter is widened, until it gives a bound."""
        while (centre := state.centre) is not None and not self._master.is_integer:
            point = self._master.within(centre, state.radius)
            if state.value - point.value > self._allowed(state):
                return state, point
            state, lowest = self._lowest(state)
            is_inside = _distance(point.state, centre) < 0.99 * state.radius
            is_wide = state.radius > WIDEST * self._size(centre)
            if self._is_proven(state) or is_inside or is_wide or point.cost == math.inf:
                return state, lowest
            if state.value - point.value > self._allowed(state) / 2:
                return state, point
            state = replace(state, radius=2 * state.radius)
        return self._lowest(state)

    def _visit(self, state: BendersState, point: Point) -> tuple[BendersState, Progress]:
        problem, comm, _, certificate = self._context
        value = self._tree.forward_pass(point)
        is_promising = not self._is_relaxed and value < certificate.objective
        policy = self._tree.policy(point) if is_promising else None
        has_learnt = self._tree.backward_pass()
        children = self._children.as_children()
        expectation = partial(self._child_cuts.add, point.state)
        is_cut, last = self._backward_step.add_cuts(
            ONLY, point.state[None], children, expectation, is_lp_enough=not is_promising
        )
        if problem.has_integer_recourse and not self._is_relaxed:
            value = math.inf  # only a checked policy tells what the integers cost
        if policy and problem.has_integer_recourse:
            policy.decisions[1][:] = np.where(last.is_solved[:, None], last.x, np.nan)
        if policy:
            with comm.timers.measure("incumbent"):
                checked = certificate.offer_policy(policy).capped
            value = checked if value == math.inf else value
        moved = self._moved(state, point, value)
        is_quiet = not (has_learnt or is_cut[0]) and moved.value >= state.value
        moved = replace(moved, quiet_steps=(state.quiet_steps + 1) * is_quiet)
        patience = QUIET_STEPS if state.lowest > -math.inf else QUIET_STEPS_WITHOUT_BOUND
        step = _distance(point.state, state.centre) if state.centre is not None else math.nan
        return moved, Progress(step, is_done=moved.quiet_steps >= patience)

    def _moved(self, state: BendersState, point: Point, value: float) -> BendersState:
        """The trust region after a trial point with this value."""
        if value == math.inf:
            return state
        if state.centre is None:
            radius = FIRST_RADIUS * self._size(point.state)
            return replace(state, centre=point.state, value=value, radius=radius)
        step, predicted = _distance(point.state, state.centre), state.value - point.value
        if value < state.value:
            is_good = state.value - value > predicted / 2 and step > 0.9 * state.radius
            radius = state.radius * (2 if is_good else 1)
            return replace(state, centre=point.state, value=value, radius=radius)
        # Below the root the policy may only be poor so far. Cuts alone show that a step was bad.
        proven = point.cost + self._master.cuts.heights(ONLY, point.state[None]).sum()
        excess = (proven - state.value) / predicted if predicted > 0 else 0.0
        if excess > SETBACK and step > 0:
            return replace(state, radius=min(state.radius, step) / min(1 + excess, 4.0))
        return state

    def _size(self, state: Floats) -> float:
        return float(np.abs(state).max(initial=0.0)) or self._context.problem.quantity_unit


def _distance(one: Floats, other: Floats) -> float:
    return float(np.abs(one - other).max(initial=0.0))
