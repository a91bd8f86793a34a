"""Nested Benders decomposition, with a trust region at the root as in Linderoth and Wright,
Decomposition algorithms for stochastic programming on a computational grid.

A step solves the tree at one first-stage decision. That decision is found from the children's kept
cuts, which take the place of many steps.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Floats, as_slice
from distsp.certificate.culprit import describe_infeasible, first_infeasible_scenario
from distsp.certificate.verdicts import Infeasible
from distsp.cuts.answers import Answers
from distsp.cuts.deepest import deepest_cuts
from distsp.cuts.integer_optimality import IntegerRecourse
from distsp.cuts.lent_cuts import LentCuts
from distsp.cuts.links import links_of
from distsp.cuts.master_problem import ONLY, MasterProblem, Point
from distsp.methods.benders.child_cuts import ChildCuts
from distsp.methods.benders.nested import NestedTree
from distsp.methods.method import Context, Method, Progress
from distsp.parallel.snapshot import Share, Snapshot

ROOT_GROUPS = 16
ROOT_PATIENCE = 10  # solves of the root for which an idle cut stays; the children's can restore it
PROMISE = 0.9  # the share of the root's promised gain that the children's cuts must confirm
MOST_LOOKS = 200  # at the children's cuts, in one step
FIRST_RADIUS = 0.1  # of the largest value in the state
SETBACK = 0.1  # of the promised gain: a loss that shrinks the region
WIDEST = 1e6  # times the largest value in the state
RELAXED_GAP = 1e-3  # at which an integer root stops being relaxed
QUIET_STEPS, QUIET_STEPS_WITHOUT_BOUND = 3, 40  # meanwhile the box around an unbounded node grows


@dataclass(frozen=True)
class BendersState:
    centre: Floats | None = None
    value: float = math.inf  # at the centre; while the root is relaxed, of the relaxation
    radius: float = math.inf
    lowest: float = -math.inf  # the root's bound
    quiet_steps: int = 0


class Benders(Method[BendersState]):
    def __init__(self, context: Context) -> None:
        problem, comm, run = context.problem, context.comm, context.solver
        with comm.within_time():
            self._context, links = context, links_of(problem)
        groups = min(problem.tree.most_children(0), ROOT_GROUPS)
        settings = replace(run, gap=run.gap / 4, abs_gap=run.abs_gap / 4)
        self._root = MasterProblem(problem, links, groups, comm, settings)
        self._root.cuts.patience = ROOT_PATIENCE
        self._tree = NestedTree(context, links)
        self._children = children = self._tree.levels[0]
        bins, weights = self._tree.share.bins(1, groups), children.weights
        owned, width = children.owned, len(links[1].state)
        leaves, rows = children.solver.programs, children.solver.kept_rows
        lent = LentCuts(leaves, rows, width) if len(rows) else None
        self._memory = ChildCuts(bins[owned], groups, weights[owned], width, comm, lent)
        self._integers = (
            IntegerRecourse(context, children) if problem.stages[1].integer.any() else None
        )
        self.description = f"{width:,} state variables at the root, its children in {groups} groups"

    @property
    def share(self) -> Share:
        return Share(self._tree.share.scenarios)

    def start(self) -> tuple[BendersState, Progress]:
        with _naming_the_culprit(self._context, self.share.scenarios):
            return self._visit(BendersState(), self._root.first_guess())

    def step(self, state: BendersState) -> tuple[BendersState, Progress]:
        root = self._root
        is_relaxed = self._context.problem.has_integers and not root.is_integer
        enough = max(RELAXED_GAP * abs(state.lowest), self._allowed(state))
        if is_relaxed and (state.value - state.lowest <= enough < math.inf or state.quiet_steps):
            root.is_integer, root.cuts.patience = True, math.inf
            state = BendersState(lowest=state.lowest)
        state, point = self._next_point(state)
        if self._is_proven(state):
            return state, Progress()
        return self._visit(state, point)

    def certify(self, state: BendersState) -> float:
        self._lowest(state)
        return 1.0

    def save(self, state: BendersState | None, snapshot: Snapshot) -> None:
        snapshot.keep(cuts=self._root.cuts.rows(), is_integer=self._root.is_integer)
        self._tree.save(snapshot)
        if state and state.centre is not None:
            snapshot.keep(centre=state.centre, figures=[state.value, state.radius, state.lowest])

    def restore(self, snapshot: Snapshot) -> BendersState | None:
        if "cuts" not in snapshot:
            return None
        self._root.cuts.put_rows(snapshot["cuts"])
        self._tree.restore(snapshot)
        if snapshot["is_integer"]:
            self._root.is_integer, self._root.cuts.patience = True, math.inf
        if "centre" not in snapshot:
            return BendersState()
        return BendersState(snapshot["centre"], *snapshot["figures"].tolist())

    def _allowed(self, state: BendersState) -> float:
        run, size = self._context.solver, abs(state.value) if state.value < math.inf else 0.0
        return max(run.gap * size, run.abs_gap)

    def _is_proven(self, state: BendersState) -> bool:
        return self._context.certificate.objective - state.lowest <= self._allowed(state)

    def _lowest(self, state: BendersState) -> tuple[BendersState, Point]:
        with _naming_the_culprit(self._context, self.share.scenarios):
            point = self._root.lowest()
        self._context.certificate.offer_bound(point.bound)
        return replace(state, lowest=max(state.lowest, point.bound)), point

    def _next_point(self, state: BendersState) -> tuple[BendersState, Point]:
        root, memory = self._root, self._memory
        for _ in range(MOST_LOOKS):
            root.cuts.clock += 1
            state, point = self._lowest_nearby(state)
            if memory.is_empty or self._is_proven(state):
                break
            sums = memory.at(point.state)
            confirmed = point.cost + sums[:, 0].sum()
            target = state.value - PROMISE * (state.value - point.value)
            if not root.improve(point.state, sums) or confirmed <= target < math.inf:
                break
        return state, point

    def _lowest_nearby(self, state: BendersState) -> tuple[BendersState, Point]:
        """A region that promises too little to matter is widened, until it gives a bound."""
        while (centre := state.centre) is not None and not self._root.is_integer:
            point = self._root.within(centre, state.radius)
            if state.value - point.value > self._allowed(state):
                return state, point
            state, lowest = self._lowest(state)
            is_inside = _distance(point.state, centre) < 0.99 * state.radius
            is_wide = state.radius > WIDEST * _size(centre, self._context)
            if self._is_proven(state) or is_inside or is_wide or point.cost == math.inf:
                return state, lowest
            if state.value - point.value > self._allowed(state) / 2:
                return state, point
            state = replace(state, radius=2 * state.radius)
        return self._lowest(state)

    def _visit(self, state: BendersState, point: Point) -> tuple[BendersState, Progress]:
        tree, root, certificate = self._tree, self._root, self._context.certificate
        value = tree.forward_pass(point)
        is_policy = root.is_integer or not self._context.problem.has_integers
        policy = tree.policy(point) if is_policy and value < certificate.objective else None
        has_learnt = tree.backward_pass()
        children = self._children
        has_learnt |= self._learn(point, children.answers.take(as_slice(children.owned)))
        if self._integers and policy:
            value, policy = math.inf, policy if not has_learnt else None
            if policy:
                exact = self._integers.solve(point.state)
                policy.decisions[1][:] = np.where(exact.is_solved[:, None], exact.x, np.nan)
                has_learnt = self._learn(point, exact)
        elif self._integers and root.is_integer:
            value = math.inf
        if policy:
            with self._context.comm.timers.measure("incumbent"):
                checked = certificate.offer_policy(policy).capped
            value = checked if value == math.inf else value
        moved = self._moved(state, point, value)
        is_quiet = not has_learnt and moved.value >= state.value
        moved = replace(moved, quiet_steps=(state.quiet_steps + 1) * is_quiet)
        patience = QUIET_STEPS if state.lowest > -math.inf else QUIET_STEPS_WITHOUT_BOUND
        step = _distance(point.state, state.centre) if state.centre is not None else math.nan
        return moved, Progress(step, is_done=moved.quiet_steps >= patience)

    def _learn(self, point: Point, children: Answers) -> bool:
        root, comm = self._root, self._context.comm
        self._memory.add(point.state, children)
        has_learnt = root.improve(point.state, self._memory.at(point.state))
        parents = np.zeros(len(children.cost), np.int64)
        owners, cuts = deepest_cuts(parents, 1, children, comm)
        root.cuts.add_feasibility_cuts(owners, point.state[None], cuts)
        return has_learnt or bool(len(cuts))

    def _moved(self, state: BendersState, point: Point, value: float) -> BendersState:
        if value == math.inf:
            return state
        if state.centre is None:
            radius = FIRST_RADIUS * _size(point.state, self._context)
            return replace(state, centre=point.state, value=value, radius=radius)
        step, promised = _distance(point.state, state.centre), state.value - point.value
        if value < state.value:
            is_good = state.value - value > promised / 2 and step > 0.9 * state.radius
            radius = state.radius * (2 if is_good else 1)
            return replace(state, centre=point.state, value=value, radius=radius)
        # Below the root the policy may only be poor so far. Cuts alone show that a step was bad.
        proven = point.cost + self._root.cuts.heights(ONLY, point.state[None]).sum()
        excess = (proven - state.value) / promised if promised > 0 else 0.0
        if excess > SETBACK and step > 0:
            return replace(state, radius=min(state.radius, step) / min(1 + excess, 4.0))
        return state


@contextmanager
def _naming_the_culprit(context: Context, scenarios: range) -> Iterator[None]:
    try:
        yield
    except Infeasible:
        problem, own = context.problem, None
        if not problem.has_quadratic_rows:
            own = first_infeasible_scenario(problem, [scenarios], context.solver)
        first = float(context.comm.reduce(math.inf if own is None else own, "min"))
        raise Infeasible(
            describe_infeasible(problem, int(first) if first < math.inf else None)
        ) from None


def _distance(one: Floats, other: Floats) -> float:
    return float(np.abs(one - other).max(initial=0.0))


def _size(state: Floats, context: Context) -> float:
    return float(np.abs(state).max(initial=0.0)) or context.problem.quantity_unit
