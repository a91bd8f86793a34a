"""Solving nodes at given states. Every cut comes from a verified dual bound, so it holds however
inexact the solve was."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from typing import Protocol

import numpy as np

from distsp.arrays import Bools, Floats, Ints, as_slice
from distsp.certificate.verdicts import UnboundedIfFeasible
from distsp.cuts.answers import Answers
from distsp.cuts.cut_pool import ONLY, CutPool
from distsp.cuts.feasibility import NEGLIGIBLE_VIOLATION
from distsp.cuts.node_programs import NodeLayout
from distsp.errors import Breakdown, OutOfTime
from distsp.parallel.communicator import Communicator
from distsp.programs.batch import Programs
from distsp.programs.derived import Remainder, elastic
from distsp.solvers.backends.clarabel import CurvedRows, solve_curved
from distsp.solvers.interface import NO_LIMITS, Solutions, SolverSettings, Status
from distsp.solvers.solver import Solver, solve_auxiliary
from distsp.solvers.stolen_solves import Batch, Rounds
from distsp.tolerances import FAR

BUILT_ENTRIES = 2**21  # of the programs that are built at once, which bounds the memory in use
EXAMINED = 16  # of a call's infeasible nodes, beyond one a state: only a few cuts are kept
FIRST_REACH, FURTHEST_REACH = 16.0, 2.0**20  # quantity units, of a box around an unbounded node
MARGIN = 2e-7  # on eased rows: well within the tolerance of the policy check
ROUNDING = 1e-13  # of the terms of a bound: what all its sums may have lost
BINDING = 1e-7  # cost units of a cut's dual, above the solvers' noise

# Changes a node's programs for one solve, after which its bound is of the changed ones.
Steering = Callable[[Programs], Programs]


class StageSolver:
    """A solver for some nodes of a stage. It calls no collective: failures wait for
    `raise_failures`."""

    def __init__(
        self,
        layout: NodeLayout,
        nodes: Ints,
        cuts: CutPool,
        settings: SolverSettings,
        rounds: Rounds | None = None,
    ) -> None:
        """`cuts` has one owner for each of the nodes, or one for them all. With `rounds`, other
        ranks may take over some solves."""
        self.layout, self.nodes, self.cuts, self.rounds = layout, nodes, cuts, rounds
        self._seconds = np.zeros(len(nodes))  # of each node's last solve, for their order
        self.settings = replace(settings, shares_warm_starts=True)
        self._solver = Solver(self.settings)
        self.programs = layout.programs(nodes)
        self._shared: tuple[int, Remainder] | None = None
        self._reach = FIRST_REACH * layout.problem.quantity_unit
        self._curved = CurvedRows.of(layout.stage.quadratic_rows, layout.local)
        self.status_flags = np.zeros(len(Status))
        self.limits = NO_LIMITS  # of its integer programs
        self.shared_rows = np.zeros(0, np.int64)  # whose duals the answers keep, for dual sharing
        self._apart: dict[int, StageSolver] = {}  # of the leaves that have rows of their own

    def give_rows(self, member: int, program: Programs) -> None:
        """From now on solve a leaf alone, as this program, which has further rows."""
        if member not in self._apart:
            self._apart[member] = own = copy(self)
            settings = replace(self.settings, follows_clock=False, needs_presolve=False)
            own._apart, own.rounds, own._solver = {}, None, Solver(settings)
        self._apart[member].programs, self._apart[member]._shared = program, None

    def drop_rows(self) -> None:
        self._apart.clear()

    def no_answers(self, count: int) -> Answers:
        layout, rows = self.layout, len(self.shared_rows)
        return Answers.none(count, layout.stage.columns, layout.fixed, len(layout.outgoing), rows)

    def solve(
        self,
        members: Ints,
        states: Floats,
        keys: Ints | None = None,
        steer: Steering | None = None,
    ) -> Answers:
        """Solve the nodes at these places. A key names the basis to start from."""
        answers, keys = self.no_answers(len(members)), members if keys is None else keys
        for part in self._chunks(len(members)):
            answers.put(part, self._solve(members[part], states[part], keys[part], steer))
        return answers

    def update(self, answers: Answers, members: Ints, states: Floats) -> None:
        """Solve some nodes again, where `answers` and `states` have a row for every node."""
        if self._apart:
            is_apart = np.array([k in self._apart for k in members.tolist()], bool)
            for k in members[is_apart].tolist():
                answers.put(slice(k, k + 1), self._apart[k].solve(ONLY, states[None, k]))
            answers.duals[members[is_apart]] = np.nan  # they bound no other leaf
            members = members[~is_apart]
        for own in (members[part] for part in self._chunks(len(members))):
            answers.put(at := as_slice(own), self._solve(own, states[at], own, None))

    def remainder(self, members: Ints) -> Remainder:
        layout, cuts = self.layout, self.cuts
        if len(cuts.slopes) > 1 and layout.groups:
            programs = layout.with_cuts(self.programs.take(members), cuts, members)
            return Remainder(programs, layout.fixed)
        if not self._shared or self._shared[0] != cuts.version:
            programs = layout.with_cuts(self.programs, cuts, np.zeros(1, np.int64))
            self._shared = cuts.version, Remainder(programs, layout.fixed)
        return self._shared[1].take(members)

    def confined(self, programs: Programs, x: Floats | float = 0.0) -> Programs:
        """Unbounded programs within a box around zero and x, which is the wider at each call."""
        layout, unit = self.layout, self.layout.problem.quantity_unit
        reach = np.append(np.full(layout.stage.columns, self._reach), [np.inf] * layout.groups)
        # So far out, a child's solve may prove nothing. The box then starts small again.
        is_furthest = self._reach >= FURTHEST_REACH * unit
        self._reach = FIRST_REACH * unit if is_furthest else 1.5 * self._reach
        lower = np.maximum(programs.lower, np.minimum(x, 0.0) - reach)
        upper = np.minimum(programs.upper, np.maximum(x, 0.0) + reach)
        return replace(programs, lower=lower, upper=upper)

    def _chunks(self, count: int) -> Iterator[slice]:
        slots, matrix = self.cuts.intercepts.shape[1], self.programs.matrix
        size = sum(matrix.shape) + slots + len(matrix.rows) * (not matrix.is_shared)
        is_alike = matrix.is_shared and len(self.cuts.slopes) == 1
        step = max(1, BUILT_ENTRIES // (size + (not is_alike) * slots * len(self.layout.outgoing)))
        for start in range(0, count, step):
            if self.settings.seconds_left <= 0:
                self.status_flags[Status.STOPPED] = 1
                return
            yield slice(start, start + step)

    def _solve(self, members: Ints, states: Floats, keys: Ints, steer: Steering | None) -> Answers:
        layout, remainder = self.layout, self.remainder(members)
        programs = remainder.at(states)
        programs = steer(programs) if steer else programs
        # Only the last stage's rays lead to a verdict, so only they need proof.
        expected = [Status.UNBOUNDED] * bool(layout.groups)
        expected += [Status.INFEASIBLE] * (not programs.integer.any())  # `_separate` proves it
        found, slopes = self._attempt(programs, remainder, states, expected, keys)
        violation = np.zeros(len(members))
        if found.status.any():
            self._confine(programs, remainder, states, members, found)
            if not programs.integer.any():
                self._separate(programs, remainder, states, found, slopes, violation)
            self.status_flags[found.status] = 1
        x, theta = np.split(found.x, [layout.stage.columns], axis=1)
        own, future = remainder.fixed_cost(states), layout.unit * theta.sum(axis=1)
        slopes += np.where(violation[:, None] > 0, 0.0, remainder.cost_slopes(states, found.x))
        # An infeasible node may have a bound too, but its slopes are those of its violation.
        bound = np.where(found.objective < np.inf, found.bound + own, -np.inf)
        # A cut from far out is a small difference of large terms by the time that it matters.
        is_far = np.abs(states).max(axis=1, initial=0.0) > FAR * layout.problem.quantity_unit
        if is_far.any():
            # With quadratic costs, the state's own cost and the node's can also nearly cancel.
            bound -= is_far * ROUNDING * (np.abs(slopes * states).sum(axis=1) + np.abs(own))
        if layout.groups:
            owners = members if len(self.cuts.slopes) > 1 else np.zeros(len(members), np.int64)
            is_binding = found.duals[:, layout.stage.rows :] > BINDING * layout.unit
            self.cuts.note_use(owners, is_binding & np.isfinite(found.objective)[:, None])
            bound = np.where(self.cuts.are_complete(owners), bound, -np.inf)
        outgoing = np.hstack([states, x])[:, layout.outgoing] if layout.groups else x[:, :0]
        cost = found.objective - future + own
        duals = found.duals[:, self.shared_rows]
        return Answers(x, outgoing, cost, future, bound, violation, slopes, duals)

    def _attempt(
        self,
        programs: Programs,
        remainder: Remainder,
        states: Floats,
        expected: list[Status],
        keys: Ints | None = None,
        is_elastic: bool = False,
    ) -> tuple[Solutions, Floats]:
        """The programs' solutions, and what their rows add to the bounds' slopes."""
        extra: Floats | float = 0.0
        if self._curved:
            found, extra = solve_curved(programs, self._curved, states, self.settings)
        elif is_elastic:
            found = solve_auxiliary(programs, self.settings)
        elif self.rounds and keys is not None:
            batch = Batch(programs, keys, self.limits)
            claims = self.rounds.claim(self._solver, batch, self._seconds[keys])
            found = self._solver.settle(claims, programs, expected, keys, self.limits)
            self._seconds[keys] = found.seconds
        else:
            solver = Solver(self.settings) if keys is None else self._solver
            found = solver.solve(programs, expected, keys, self.limits)
        return found, extra - remainder.coupling.transposed_times(found.duals)

    def _confine(
        self, programs: Programs, rest: Remainder, states: Floats, members: Ints, found: Solutions
    ) -> None:
        """Give each unbounded node a decision, far enough along its ray to draw a cut."""
        layout, is_unbounded = self.layout, found.status == Status.UNBOUNDED
        if layout.groups:  # an interior point may just run off along the ray
            is_unbounded |= (found.status == Status.INACCURATE) & (found.bound == -np.inf)
        at = np.flatnonzero(is_unbounded)
        if len(at) and not layout.groups:
            tree = layout.problem.tree
            at = at[tree.probabilities(layout.t, self.nodes[members[at]]) == 0]
        if not len(at):
            return
        some, rest, states = programs.take(at), rest.take(at), states[at]
        start, _ = self._attempt(some.without_objective(), rest, states, [Status.INFEASIBLE])
        again, _ = self._attempt(self.confined(some, start.x), rest, states, [Status.INFEASIBLE])
        again.bound[:] = -np.inf
        found.put(at, again)

    def _separate(
        self,
        programs: Programs,
        remainder: Remainder,
        states: Floats,
        found: Solutions,
        slopes: Floats,
        violation: Floats,
    ) -> None:
        """Give infeasible nodes their feasibility cuts, and nearly feasible ones a solution."""
        lacking = np.flatnonzero(np.isin(found.status, [Status.INFEASIBLE, Status.FAILED]))
        is_crossed = np.broadcast_to((programs.lower > programs.upper).any(axis=1), len(states))
        violation[is_crossed], slopes[is_crossed] = 1.0, 0.0
        found.status[is_crossed], lacking = Status.INFEASIBLE, lacking[~is_crossed[lacking]]
        while len(lacking):
            is_chosen = _spread(states[lacking])
            at, lacking = lacking[is_chosen], lacking[~is_chosen]
            some, rest = programs.take(at), remainder.take(at)
            least, slopes[at] = self._attempt(elastic(some), rest, states[at], [], is_elastic=True)
            is_cut = least.bound > NEGLIGIBLE_VIOLATION * programs.tolerance_scale
            violation[at[is_cut]], found.status[at[is_cut]] = least.bound[is_cut], Status.INFEASIBLE
            found.status[at[least.status == Status.STOPPED]] = Status.STOPPED
            if len(near := np.flatnonzero(~is_cut & (least.status != Status.STOPPED))):
                ends = some.columns + np.array([0, some.rows])
                points, added, removed = np.split(least.x[near], ends, axis=1)
                # A relaxation, so its bound holds. The margin gives an interior point some room.
                eased, margin = some.take(near), MARGIN * programs.tolerance_scale
                limits = eased.row_lower - added - margin, eased.row_upper + removed + margin
                eased = replace(eased, row_lower=limits[0], row_upper=limits[1])
                own = at[near]
                again, slopes[own] = self._attempt(eased, rest.take(near), states[own], [])
                is_lost = np.isinf(again.objective) & (again.status != Status.STOPPED)
                is_lost &= np.isfinite(least.objective[near])
                again.x[is_lost], again.bound[is_lost] = points[is_lost], -np.inf
                again.objective[is_lost] = eased.objective_at(points)[is_lost]
                again.status[again.status == Status.INFEASIBLE] = Status.FAILED
                again.status[is_lost] = Status.INACCURATE
                found.put(at[near], again)
            if is_cut.any():
                return


def _spread(states: Floats) -> Bools:
    is_chosen = np.append(True, (states[1:] != states[:-1]).any(axis=1))
    is_chosen[:: max(1, len(states) // EXAMINED)] = True
    return is_chosen


class HasStatusFlags(Protocol):
    """What `raise_failures` needs of a solver."""

    layout: NodeLayout
    status_flags: Floats  # a flag for each status that has occurred

    @property
    def rounds(self) -> Rounds | None: ...


def raise_failures(comm: Communicator, *solvers: HasStatusFlags, has_milps: bool = False) -> None:
    """End a round, and raise on all ranks what went wrong on any."""
    own, rounds = np.array([solver.status_flags for solver in solvers]), solvers[0].rounds
    status_flags = rounds.end(own, has_milps) if rounds else comm.reduce(own, "max")
    for solver in solvers:
        solver.status_flags[:] = 0
    if status_flags[:, Status.STOPPED].any():
        raise OutOfTime
    for solver, statuses in zip(solvers, status_flags, strict=True):
        if statuses[Status.UNBOUNDED] and not solver.layout.groups:
            raise UnboundedIfFeasible
        if statuses[Status.FAILED] or statuses[Status.UNBOUNDED]:
            name = solver.layout.stage.name
            raise Breakdown(f"no route could solve a node of {name}")
