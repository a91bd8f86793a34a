"""Nested Benders decomposition, with a trust region at the root as in Linderoth and Wright,
Decomposition algorithms for stochastic programming on a computational grid.

A step makes a forward and a backward pass at one first-stage decision. That decision is found from
the children's kept cuts, which take the place of many steps. With integer recourse the backward
pass adds integer optimality cuts, which makes this the integer L-shaped method.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from distsp.arrays import Floats
from distsp.certificate.culprit import infeasibility
from distsp.certificate.verdicts import Infeasible, UnboundedIfFeasible
from distsp.context import Context
from distsp.cuts.cut_pool import FEASIBILITY, ONLY
from distsp.cuts.master_problem import Point
from distsp.cuts.stabilisation import (
    FIRST_STEP,
    Centre,
    Evaluation,
    Proximal,
    Trial,
    distance,
    size_of,
    stabilisation_of,
)
from distsp.errors import Breakdown
from distsp.methods.benders import effort, growth
from distsp.methods.benders.looks import Looks
from distsp.methods.benders.recourse import Recourse
from distsp.methods.method import Method, Progress
from distsp.methods.scenario_cuts import ScenarioCuts
from distsp.parallel.snapshot import Share, Snapshot
from distsp.tolerances import FAR

ROOT_PATIENCE = 5  # solves of the master for which an idle cut stays; the children's restore it
# The share of the master's predicted decrease that the children's cuts must keep. A MILP master
# is too dear to be held to as much.
CONFIRMED, CONFIRMED_BY_MILP = 0.97, 0.9
LEAST_KEPT = 0.1  # below which the master's own point has more to teach
FAR_LOOKS = 4  # a bound gets this many times fewer looks than a step
NEAR_STEP = 0.01  # of the largest value in the state: the first step from a user's start
LONGEST_LEAP = 4.0  # times the size of the state, where the master would go FAR times as far
WIDEST = 1e6  # times the largest value in the state, beyond which the box is taken as absent
NEAR_OPTIMAL = 0.01  # the gap within which a policy is a better start than a sample gives
RELAXED_GAP = 1e-3  # at which an integer root stops being relaxed: closer cuts rarely matter then
QUIET_STEPS, QUIET_STEPS_WITHOUT_BOUND = 3, 40  # meanwhile the box around an unbounded node grows


@dataclass(frozen=True)
class BendersState:
    centre: Floats | None = None
    value: float = math.inf  # at the centre; while the root is relaxed, of the relaxation
    reach: float = math.inf
    lowest: float = -math.inf  # the master's bound
    quiet_steps: int = 0
    null_steps: int = 0  # since the centre last moved


class Benders(Method[BendersState]):
    def __init__(self, context: Context, is_sample: bool = False) -> None:
        """A run on a sample only looks for a start, and checks no policy."""
        self._context, self._certificate, self._is_sample = context, context.certificate, is_sample
        self._first_centre: Floats | None = None
        self._build(effort.group_count(context.problem))

    def _build(self, groups: int) -> None:
        self._recourse = recourse = Recourse(self._context, groups)
        self._master = recourse.master
        self._tree = recourse.tree
        self._looks = Looks(self._context, recourse)
        self._child_cuts = recourse.child_cuts
        stabilisation = stabilisation_of(self._master, Evaluation.EXACT)
        assert stabilisation
        self._stabilisation, self._is_proximal = stabilisation, isinstance(stabilisation, Proximal)
        self.description = recourse.description

    @property
    def share(self) -> Share:
        return Share(self._tree.share.scenarios)

    def learn(self, handed: ScenarioCuts) -> None:
        self._recourse.learn(handed)

    def centre_at(self, root: Floats) -> bool:
        self._first_centre = root[self._master.layout.outgoing]
        return not self._context.problem.has_integers

    def start(self) -> tuple[BendersState, Progress]:
        _, lowest = self._lowest(BendersState())
        if (incumbent := self._incumbent()) and incumbent.cost < math.inf:
            return self._visit(BendersState(), incumbent)
        if self._first_centre is not None:
            point = self._master.within(self._first_centre, 0.0)
            state, progress = self._visit(
                BendersState(), point if point.cost < math.inf else lowest
            )
            return replace(state, reach=NEAR_STEP / FIRST_STEP * state.reach), progress
        if not (start := self._start_from_sample()):
            is_guessed = effort.is_mean_value_worthwhile(self._context.problem)
            return self._visit(
                BendersState(), self._master.first_guess(lowest) if is_guessed else lowest
            )
        self._master.cuts.put_rows(start.feasibility_cuts)
        self._child_cuts.share(start.shared_rows, start.vertices)
        point = self._master.within(start.centre, 0.0)
        state, progress = self._visit(BendersState(), point if point.cost < math.inf else lowest)
        if state.centre is not None and start.step_length:
            reach = self._stabilisation.reach_for(state.centre, start.step_length)
            state = replace(state, reach=reach)
        return state, progress

    def step(self, state: BendersState) -> tuple[BendersState, Progress]:
        if self._is_relaxed and self._is_settled(state):
            state = self._with_integer_master(state)
        return self._advance(state)

    def first_stage(self, state: BendersState) -> Floats | None:
        return self._recourse.latest

    def certify(self, state: BendersState) -> float:
        """The cuts near the centre say little of far points, so the children's are looked up there
        for as long as that closes much of the gap."""
        state, point = self._lowest(state)
        for _ in range(0 if self._master.is_integer else self._looks.affordable() // FAR_LOOKS):
            gap = state.value - state.lowest
            if self._is_proven(state) or self._looks.at(point) - state.lowest <= gap / FAR_LOOKS:
                break
            state, point = self._lowest(state)
        return 1.0

    def save(self, state: BendersState | None, snapshot: Snapshot) -> None:
        master = self._master
        snapshot.keep(cuts=master.cuts.rows(), is_integer=master.is_integer)
        snapshot.keep(groups=master.cuts.group_count, is_proximal=self._is_proximal)
        self._tree.save(snapshot)
        if state and state.centre is not None:
            snapshot.keep(centre=state.centre, figures=[state.value, state.reach, state.lowest])

    def restore(self, snapshot: Snapshot) -> BendersState | None:
        if "cuts" not in snapshot:
            return None
        if (groups := int(snapshot["groups"])) != self._master.cuts.group_count:
            self._build(groups)
        self._master.cuts.put_rows(snapshot["cuts"])
        self._tree.restore(snapshot)
        if snapshot["is_integer"]:
            self._master.require_integers()
        if "centre" not in snapshot:
            return BendersState()
        centre, (value, reach, lowest) = snapshot["centre"], snapshot["figures"].tolist()
        if self._is_proximal and not snapshot["is_proximal"]:  # the reach is a box's radius
            reach = self._stabilisation.reach_for(centre, reach)
        return BendersState(centre, value, reach, lowest)

    @property
    def _is_relaxed(self) -> bool:
        return self._context.problem.has_integers and not self._master.is_integer

    def _is_settled(self, state: BendersState) -> bool:
        """Whether the relaxation of an integer root is solved closely enough."""
        enough = max(RELAXED_GAP * abs(state.lowest), self._allowed(state))
        return state.value - state.lowest <= enough < math.inf or state.quiet_steps > 0

    def _with_integer_master(self, state: BendersState) -> BendersState:
        self._master.require_integers()
        return BendersState(lowest=state.lowest)

    def _advance(self, state: BendersState) -> tuple[BendersState, Progress]:
        state, point = self._next_point(state)
        return (state, Progress()) if self._is_proven(state) else self._visit(state, point)

    def _allowed(self, state: BendersState) -> float:
        return self._context.solver.allowed_gap(state.value)

    def _is_proven(self, state: BendersState) -> bool:
        objective = state.value if self._is_sample else self._certificate.objective
        return objective - state.lowest <= self._allowed(state)

    def _incumbent(self) -> Point | None:
        """The first stage of a policy that another method has brought near the optimum."""
        certificate, comm = self._certificate, self._context.comm
        if not certificate.policy or certificate.gap > NEAR_OPTIMAL:
            return None
        root = comm.broadcast(certificate.policy.decisions[0][:1])
        return (
            self._master.within(root[0, self._master.layout.outgoing], 0.0) if len(root) else None
        )

    def _start_from_sample(self) -> growth.Start | None:
        """A sample's verdict is left for the whole problem to find."""
        if context := growth.smaller(self._context):
            with suppress(Breakdown, Infeasible, UnboundedIfFeasible):
                return Benders(context, is_sample=True)._solve_roughly()
        return None

    def _solve_roughly(self) -> growth.Start | None:
        first = state = self.start()[0]
        last_step = 0.0
        is_guessed = effort.is_mean_value_worthwhile(self._context.problem)
        for _ in range(growth.MOST_STEPS):
            if state.centre is not None and growth.is_late(self._context):
                break
            state, point = self._next_point(state)
            last_step = 0.0 if state.centre is None else distance(point.state, state.centre)
            predicted, gained = state.value - point.value, first.value - state.value
            gained = gained if is_guessed else min(gained, abs(state.value))
            enough = max(growth.WORTHWHILE * gained, 2 * self._allowed(state))
            if self._is_proven(state) or predicted < enough < math.inf:
                break
            state = self._visit(state, point)[0]
            first = state if first.centre is None else first
        if state.centre is None or first.centre is None:
            return None
        cuts = self._master.cuts.rows()
        length = distance(state.centre, first.centre) / growth.GROWTH or last_step
        duals = self._recourse.children.solver.shared_rows, self._child_cuts.vertices
        return growth.Start(state.centre, length, cuts[cuts[:, 1] == FEASIBILITY], *duals)

    def _lowest(self, state: BendersState) -> tuple[BendersState, Point]:
        problem, comm, run = self._context.problem, self._context.comm, self._context.solver
        certificate = self._context.certificate
        try:
            point = self._master.lowest()
        except Infeasible:
            suspects = [] if problem.has_quadratic_rows else [self.share.scenarios]
            raise infeasibility(problem, suspects, run, comm) from None
        certificate.offer_bound(point.bound)
        return replace(state, lowest=max(state.lowest, point.bound)), point

    def _next_point(self, state: BendersState) -> tuple[BendersState, Point]:
        if not self._master.is_integer:  # or dropped cuts could lead it round in a circle
            self._master.cuts.patience = ROOT_PATIENCE * max(state.null_steps, 1) ** 2
        share = CONFIRMED_BY_MILP if self._master.is_integer else CONFIRMED
        best: Point | None = None  # by the children's cuts
        for _ in range(self._looks.affordable()):
            self._master.cuts.clock += 1
            with self._looks.timing("look"):
                state, point = self._lowest_nearby(state)
                if self._is_proven(state) or (confirmed := self._looks.at(point)) == -math.inf:
                    return state, point
                seen = point._replace(value=max(point.value, confirmed))
                zigzags = not (self._master.is_integer or self._is_proximal)
                best = self._looks.between(best, seen) if best and zigzags else seen
            predicted = state.value - point.value
            is_confirmed = state.value - best.value >= share * predicted and predicted < math.inf
            if is_confirmed or self._master.was_cut_short:
                break
        return state, best if best and state.value - best.value > LEAST_KEPT * predicted else point

    def _lowest_nearby(self, state: BendersState) -> tuple[BendersState, Point]:
        """A region is widened while it predicts much less than the gap has still to fall."""
        last, lowest, allowed = math.nan, None, self._allowed(state)
        while (centre := state.centre) is not None and not self._master.is_integer:
            best = Centre(centre, state.value, state.reach)
            point = self._stabilisation.point(best, state.lowest)
            if (predicted := state.value - point.value) > allowed:
                return state, point
            state, lowest = (state, lowest) if lowest else self._lowest(state)
            length, size = distance(point.state, centre), size_of(centre, self._context.problem)
            is_inside = lowest.value >= point.value or length <= last
            is_wide = state.reach > self._stabilisation.reach_for(centre, WIDEST * size)
            if self._is_proven(state) or is_inside or is_wide or point.cost == math.inf:
                return state, lowest
            if 2 * predicted > min(allowed, state.value - state.lowest - allowed) > 0:
                return state, point
            state, last = replace(state, reach=2 * state.reach), length
        state, lowest = self._lowest(state)
        return state, self._within_sight(lowest)

    def _within_sight(self, point: Point) -> Point:
        """Without a centre, a nearly flat cut can throw the master so far out that no child proves
        anything there. It then goes only part of the way."""
        if (latest := self._recourse.latest) is None or self._master.is_integer:
            return point
        before = latest[self._master.layout.outgoing]
        size = max(size_of(before, self._context.problem), self._context.problem.quantity_unit)
        if distance(point.state, before) <= FAR * size:
            return point
        near = self._master.within(before, LONGEST_LEAP * size)
        return near if near.cost < math.inf else point

    def _visit(self, state: BendersState, point: Point) -> tuple[BendersState, Progress]:
        is_decision = not (self._is_relaxed or self._is_sample)
        to_beat = self._certificate.objective if is_decision else None
        with self._looks.timing("sweep"):
            value, has_learnt, _ = self._recourse.visit(point, to_beat)
        moved = self._moved(state, point, value)
        is_quiet = not (has_learnt or self._master.was_cut_short) and moved.value >= state.value
        moved = replace(moved, quiet_steps=(state.quiet_steps + 1) * is_quiet)
        patience = QUIET_STEPS if state.lowest > -math.inf else QUIET_STEPS_WITHOUT_BOUND
        step = distance(point.state, state.centre) if state.centre is not None else math.nan
        return moved, Progress(step, is_done=moved.quiet_steps >= patience)

    def _moved(self, state: BendersState, point: Point, value: float) -> BendersState:
        """The centre and the reach after a trial point with this value."""
        if value == math.inf:
            return state
        if state.centre is None:
            reach = self._stabilisation.reach_for(
                point.state, FIRST_STEP * size_of(point.state, self._context.problem)
            )
            return replace(state, centre=point.state, value=value, reach=reach)
        proven = point.cost + float(self._master.cuts.heights(ONLY, point.state[None]).sum())
        predicted = state.value - point.value if state.value > point.value else math.inf
        shares = (state.value - value) / predicted, (proven - state.value) / predicted
        trial = Trial(distance(point.state, state.centre), *shares)
        null_steps = 0 if value < state.value else state.null_steps + 1
        reach = self._stabilisation.after(state.reach, trial, null_steps)
        state = replace(state, reach=reach, null_steps=null_steps)
        return state if null_steps else replace(state, centre=point.state, value=value)
