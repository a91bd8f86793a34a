"""Benders decomposition as one search tree, for an integer first stage.

Stabilised steps solve the LP relaxation, and its points are rounded for early policies. The cuts
then start a single branch and cut on the master, which asks for more only where it needs them.
"""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from distsp import clock
from distsp.arrays import Floats
from distsp.context import Context
from distsp.cuts.backward_pass import THOROUGH_EFFORT
from distsp.cuts.leaf_cuts import Planes, give_planes
from distsp.cuts.master_problem import ROUNDING_SECONDS, ROUNDING_SHARE, Point
from distsp.errors import Breakdown
from distsp.methods.benders import effort
from distsp.methods.benders.benders import Benders, BendersState
from distsp.methods.benders.recourse import Recourse
from distsp.methods.benders.tightening import Prospect, Tightening
from distsp.methods.benders.tightening_trial import TighteningTrial
from distsp.methods.branching.explorer import Explorer, Node, cutoff, target
from distsp.methods.branching.search import TreeSearch
from distsp.methods.branching.teams import divisions_of
from distsp.methods.method import Progress
from distsp.parallel.snapshot import Snapshot

FIRST_ROUNDING = 16  # steps, after which a long relaxation is rounded for a first policy
SLOW_ROUNDING = 0.25  # seconds
MOST_SEPARATIONS = 50  # before the relaxation; the search adds more
LOOSE = 0.01  # of the bound: a rounding that loses more has no use for its last digits
OUTWARDS = 0.3  # of the way from the centre to a point, after one has been infeasible
WORTHWHILE = 0.05  # of the gap: what a round of strengthened cuts must add


class BranchAndCut(Benders):
    """Benders' steps on the relaxation, and then a search. If that fails or leaves a gap, the steps
    go on with a master that is solved afresh."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._search: TreeSearch | None = None
        self._rounding: tuple[BendersState, Point, Point] | None = None  # not yet tried
        self._relaxed_root: Floats | None = None
        self._own_bound = -math.inf
        self._tightening: Tightening | None = None
        self._is_tightening = False
        self._trial = TighteningTrial(context) if context.problem.tree.stages == 2 else None
        self._planes: Planes = {}
        self._is_loose, self._last_bound = False, math.inf
        self._steps, self._next_rounding, self._separations = 0, FIRST_ROUNDING, 0
        self._settled_at, root = math.inf, context.problem.first_scenario[0]
        self._extremes = [
            side[0, self._master.layout.outgoing] for side in (root.lower, root.upper)
        ]

    @property
    def relaxed_root(self) -> Floats | None:
        return self._relaxed_root

    def step(self, state: BendersState) -> tuple[BendersState, Progress]:
        began, stepped = clock.now(), self._step(state)
        if self._trial:
            self._trial.note_step(clock.now() - began)
        return stepped

    def _step(self, state: BendersState) -> tuple[BendersState, Progress]:
        if tightened := self._begin_tightening(state):
            return tightened, Progress(wants_certificate=False, is_preparing=True)
        if self._search:
            with suppress(Breakdown):
                _, progress = self._search.step(True)
                if not (progress.is_done and self._context.has_gap):
                    return state, progress
            self.close()
            self._search = None
            return self._with_integer_master(state), Progress()
        if not self._is_relaxed:
            return super().step(state)
        if self._separations < MOST_SEPARATIONS and self._recourse.backward_step.can_separate:
            self._separations += 1
            state, lowest = self._lowest(state)
            if self._recourse.backward_step.separate(lowest.state, THOROUGH_EFFORT):
                # The centre may have been cut off too.
                return BendersState(lowest=state.lowest), Progress(wants_certificate=False)
            self._separations = MOST_SEPARATIONS
        if self._is_tightening_due(state) and (tightened := self._tighten(state)):
            return tightened, Progress(wants_certificate=False, is_preparing=True)
        self._steps += not self._rounding
        if self._is_settled(state):
            self._settled_at = min(self._settled_at, self._steps)
        # Where the relaxation is tight, the last digits of its bound are those of the certificate.
        is_exact = state.value <= state.lowest + self._allowed(state) / 2 or state.quiet_steps
        bound = self._certificate.bound
        # One more step like the last would prove the policy, and spare the search.
        is_closing = bound - self._last_bound >= target(self._context) - bound
        is_over = is_exact or (self._steps >= 2 * self._settled_at and not is_closing)
        is_overdue = self._steps > self._next_rounding and not self._certificate.policy
        if (self._steps >= self._settled_at or is_overdue) and self._rounds_slowly(state):
            return state, Progress(wants_certificate=False, is_preparing=not is_overdue)
        self._last_bound = bound
        if self._rounding:
            self._next_rounding = 2 * self._steps
            is_open = self._round() or self._is_tightening
            if not is_open and (is_over or (self._is_loose and self._steps >= self._settled_at)):
                if not self._strengthen(state):
                    state = self._plant(state)
                return state, Progress(wants_certificate=False, is_preparing=True)
        return self._advance(state) if self._context.has_gap else (state, Progress())

    def certify(self, state: BendersState) -> float:
        return 0.0 if self._search else super().certify(state)

    def save(self, state: BendersState | None, snapshot: Snapshot) -> None:
        super().save(state, snapshot)
        if self._search:
            self._search.save(True, snapshot)

    def restore(self, snapshot: Snapshot) -> BendersState | None:
        state = super().restore(snapshot)
        if "open_bounds" in snapshot:
            self._search = self._new_search()
            self._search.restore(snapshot)
        return state

    def close(self) -> None:
        if self._search:
            self._search.close()

    def _next_point(self, state: BendersState) -> tuple[BendersState, Point]:
        """Where recourse is not complete, more of everything often suits all scenarios, or less.
        From such a centre, a point only part of the way out gets deeper feasibility cuts, as in
        Ben-Ameur and Neto, Acceleration of cutting-plane and column generation algorithms."""
        state, point = super()._next_point(state)
        self._relaxed_root = point.x if self._is_relaxed else self._relaxed_root
        if not (self._is_relaxed and self._tree.has_failed):
            return state, point
        if state.centre is not None:
            goal = state.centre + OUTWARDS * (point.state - state.centre)
        elif self._extremes:
            goal = np.where(np.isfinite(end := self._extremes.pop()), end, point.state)
        else:
            return state, point
        inner = self._master.within(goal, 0.0)
        return state, inner if inner.cost < math.inf else point

    def _begin_tightening(self, state: BendersState) -> BendersState | None:
        """Once that is due. Any search is then given up."""
        if not (self._trial and self._is_relaxed) or self._is_tightening or state.centre is None:
            return None
        root, sample = self._own_bound, partial(self._prospect, state.centre)
        if self._search:
            is_due = self._trial.is_due_in_search(root, sample)
        else:
            is_due = self._trial.is_due_before_search(state.value, root, sample)
        if not is_due:
            return None
        if self._tightening:
            self._tightening.resume(self._trial.tree_gain)
        else:
            self._tightening = Tightening(self._context, self._tree, self._trial.tree_gain)
        if tightened := self._tighten(state):
            self.close()
            self._search, self._rounding, self._settled_at, self._steps = None, None, math.inf, 0
        return tightened

    def _prospect(self, centre: Floats, seconds: float, tree_gain: float) -> Prospect:
        if (point := self._master.within(centre, 0.0)).cost == math.inf:
            return Prospect()
        tightening = Tightening(self._context, self._tree, tree_gain)
        return tightening.prospect(point, self._own_bound, seconds)

    def _lowest(self, state: BendersState) -> tuple[BendersState, Point]:
        state, point = super()._lowest(state)
        self._own_bound = max(self._own_bound, state.lowest)
        return state, point

    def _is_tightening_due(self, state: BendersState) -> bool:
        if not (self._tightening and self._is_tightening) or self._rounding or state.centre is None:
            return False
        self._lowest(state)
        return self._tightening.is_due(state.value, self._own_bound) or self._is_settled(state)

    def _tighten(self, state: BendersState) -> BendersState | None:
        """Cutting planes at the centre, which then has a new value. None once they end."""
        assert self._tightening and self._trial and state.centre is not None
        centre = self._master.within(state.centre, 0.0)
        self._is_tightening = centre.cost < math.inf and self._tightening.cut(
            centre, self._own_bound
        )
        if not self._is_tightening:
            self._planes = self._tightening.planes_for_search()
            self._trial.note_cycles(Prospect(2 * self._tightening.last_gain))
            return None
        return self._visit(BendersState(lowest=self._own_bound), centre)[0]

    def _strengthen(self, state: BendersState) -> bool:
        state, lowest = self._lowest(state)
        lacking = min(cutoff(self._context) - state.lowest, abs(state.lowest))
        return self._context.has_gap and self._recourse.strengthen(lowest, WORTHWHILE * lacking)

    def _rounds_slowly(self, state: BendersState) -> bool:
        """Round the relaxation's optimum, unless that was done. If it takes long, the step ends."""
        if self._rounding:
            return False
        began, (state, lowest) = clock.now(), self._lowest(state)
        self._relaxed_root = lowest.x
        self._rounding = state, lowest, self._master.rounded(np.floor, np.ceil, lowest.x)
        is_slow = self._context.solver.has_timed_steps and clock.now() > began + SLOW_ROUNDING
        return self._context.comm.any(is_slow)

    def _round(self) -> bool:
        """Look for policies near the relaxation's optimum. Tells whether that may yet close the
        gap: the master's rounding is as good as the bound, and the scenarios gave it new cuts."""
        assert self._rounding
        (state, lowest, point), self._rounding = self._rounding, None
        allowed = self._context.solver.allowed_gap(point.value)
        is_tight = point.value <= state.lowest + 2 * allowed < math.inf
        self._is_loose = state.lowest + LOOSE * abs(state.lowest) < point.value
        self._is_loose &= min(point.value, cutoff(self._context)) < math.inf
        version = self._master.cuts.version
        if point.value < target(self._context):
            self._try(point)
        for down, up in ((np.ceil, None), (None, np.floor)) if state.centre is not None else ():
            if not self._certificate.policy:
                centre = np.full(len(lowest.x), np.nan)
                centre[self._master.layout.outgoing] = state.centre
                if (point := self._master.rounded(down, up, centre)).cost < math.inf:
                    self._try(point)
        is_tight &= not self._is_loose
        return is_tight and self._master.cuts.version > version and not state.quiet_steps

    def _try(self, point: Point) -> None:
        problem, comm = self._context.problem, self._context.comm
        if problem.has_integer_recourse and self._context.solver.has_timed_steps:
            seconds = max(ROUNDING_SECONDS, ROUNDING_SHARE * comm.timers.elapsed)
            self._recourse.price_in_a_hurry(point, cutoff(self._context), seconds)
        elif problem.has_integer_recourse:
            self._recourse.settle(point, cutoff(self._context))
        else:
            self._recourse.visit(point, cutoff(self._context), is_guess=True)

    def _plant(self, state: BendersState) -> BendersState:
        if not self._context.has_gap:
            return state
        if not effort.suits_search(self._context, self._master) or self._own_bound == -math.inf:
            return self._with_integer_master(state)
        self._search = self._new_search()
        self._search.plant([Node(self._certificate.bound)])
        if self._trial:
            self._trial.begin_search(self._own_bound)
        return state

    def _new_search(self) -> TreeSearch:
        from distsp.methods.benders.master_search import MasterSearch  # SCIP is slow to load

        def explorer(team: Context) -> Explorer:
            if team is self._context:
                return MasterSearch(team, self._recourse, bool(self._planes))
            recourse = Recourse(team, self._master.cuts.group_count)
            recourse.master.cuts.put_rows(self._master.cuts.rows())
            give_planes(recourse.children.solver, self._planes)
            return MasterSearch(team, recourse, bool(self._planes))

        # Cuts below the root belong to one team.
        tree = self._context.problem.tree
        divisions = divisions_of(self._context, tree.scenarios) if tree.stages == 2 else [[0]]
        return TreeSearch(self._context, divisions, explorer)
