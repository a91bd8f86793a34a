"""One team's part of the master's search tree. Its first rank searches, and all solve scenarios."""

import math
from enum import Enum, auto
from typing import Any, cast

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.cuts.backward_pass import BRIEF_EFFORT
from distsp.cuts.lazy_cuts import LazyCuts
from distsp.cuts.master_problem import Point
from distsp.errors import Breakdown, OutOfTime
from distsp.methods.benders.node_sweeps import NodeSweeps
from distsp.methods.benders.recourse import Recourse
from distsp.methods.branching.explorer import UNKNOWN_GAP, Explorer, Node, Parcel, cutoff, target
from distsp.parallel.snapshot import Share, Snapshot
from distsp.programs.assemble import assemble_unweighted
from distsp.schedule import Schedule
from distsp.solvers.backends.lazy_search import LazySearch, Occasion, Verdict
from distsp.solvers.backends.scip_boxes import Box
from distsp.solvers.backends.scip_findings import Findings
from distsp.solvers.wide_integers import wide_integers

NODES = 25  # of an advance
ADVANCE_SECONDS, ADVANCE_SHARE = 1.0, 0.1  # after which one ends sooner; the latter of the run
# Until it has this many nodes, a search may be quick to close the gap for good. Then it prunes all
# that the run's gap allows.
EXACT_NODES = 200
WORTHWHILE = 0.03  # of what a node lacks
ROUNDING = 1e-9  # of a cost
IDLE_ROUNDS = 5  # of scenarios' LPs at the root that gain little, after which there are no more
FEW_ROWS = 3  # from the pool, below which a node looks for new inequalities


class Task(Enum):
    """What the first rank calls the others to, at a point."""

    SEPARATE = auto()
    RELAX = auto()
    SETTLE = auto()


class MasterSearch(Explorer):
    def __init__(self, context: Context, recourse: Recourse, has_planes: bool) -> None:
        """Cutting planes in the scenarios lift only fractional points, so those are then solved."""
        self._sweeps = NodeSweeps(context.solver.has_timed_steps) if has_planes else None
        self._context, self._recourse, self._master = context, recourse, recourse.master
        self._search: LazySearch | None = None  # on the first rank
        self._cuts = LazyCuts(self._master)
        self._closed, self._open = math.inf, (math.inf, 0)  # the latter's bound, and their number
        self._dormant: list[Node] = []  # from a run file, and within the gap of this run
        self._taken: list[Node] = []  # for which there is no search yet
        self._findings: Findings | None = None  # of the search that they came from
        self._offered: Policy | None = None  # the last that the search was told of
        self._known: dict[bytes, float] = {}  # for each settled state, a bound on its recourse
        self._visited: set[bytes] = set()  # decisions, several of which may have one state
        self._idle_rounds, self._is_together = 0, False
        self._separations, self._solver_seconds = Schedule(), 0.0
        self.description = recourse.description

    @property
    def share(self) -> Share:
        return Share(self._recourse.tree.share.scenarios)

    @property
    def bound(self) -> float:
        own = [self._search.bound, self._search.closed] if self._search else []
        return min([self._closed, *own, *(node.bound for node in self._dormant + self._taken)])

    @property
    def waiting(self) -> int:
        bound, count = self._open
        return count if bound < target(self._context) else 0

    @property
    def solver_seconds(self) -> float:
        return self._solver_seconds

    def take(self, parcel: Parcel) -> None:
        """No search has a waiting node when this is called."""
        enough = target(self._context)
        self._dormant += [node for node in parcel.nodes if node.bound >= enough]
        if not (nodes := [node for node in parcel.nodes if node.bound < enough]):
            return
        if parcel.knowledge is not None:
            cuts, known, self._findings = parcel.knowledge
            self._cuts.merge(cuts)
            self._known |= {it: max(own, self._known.get(it, own)) for it, own in known.items()}
        if self._search:
            self._closed = min(self._closed, self._search.bound, self._search.closed)
        self.close()
        self._search, self._taken = None, self._taken + nodes
        self._open = min(node.bound for node in self._taken), len(self._taken)

    def give_away(self, parcels: int, keeps_part: bool) -> list[Parcel]:
        enough, shares = target(self._context), [list[Node]() for _ in range(parcels)]
        findings = self._search.findings if self._search else self._findings
        if not keeps_part:
            nodes = sorted(self._surrender(), key=lambda node: node.bound)
            self._dormant += [node for node in nodes if node.bound >= enough]
            nodes = [node for node in nodes if node.bound < enough]
            shares = [nodes[k::parcels] for k in range(parcels)]
        elif self._search:
            boxes = self._search.give_away(parcels + 1, enough)
            shares = [list(map(_node, own)) for own in boxes]
        knowledge = self._master.cuts.rows(), self._known, findings
        return [Parcel(own, knowledge) for own in shares] if self._context.comm.is_first else []

    def open_nodes(self) -> list[Node]:
        """What was pruned within the run's gap is open again to a run with a finer one."""
        search = self._search
        closed = min(self._closed, search.closed if search else math.inf)
        nodes = [*map(_node, search.open_boxes() if search else ()), *self._dormant, *self._taken]
        return [node for node in (*nodes, Node(closed)) if node.bound < cutoff(self._context)]

    def save(self, snapshot: Snapshot) -> None:
        snapshot.keep(cuts=self._master.cuts.rows())

    def close(self) -> None:
        if self._search:
            self._search.close()

    def advance(self) -> None:
        comm, failure = self._context.comm, ""
        answer: Any  # a point to evaluate, until the first rank sends how its search stands
        if self._taken:
            self._begin_search()
        if search := self._search:
            self._is_together = False
            try:
                self._offer_incumbent(search)
                self._prune()
                if self._sweeps:
                    self._sweeps.resume()
                with comm.timers.measure("solver"):
                    search.advance(NODES, self._longest_advance)
            except Breakdown as error:
                if self._is_together:
                    raise
                failure = str(error)
            is_late = self._context.solver.seconds_left <= 0
            answer = comm.broadcast(
                (None, (search.bound, search.count), search.is_suspended, is_late, failure)
            )
        else:
            while (answer := comm.broadcast(cast(Any, None)))[0] is not None:
                self._evaluate(*answer)
        _, self._open, self.is_suspended, is_late, failure = answer
        if failure:
            raise Breakdown(failure)
        if is_late:
            raise OutOfTime

    @property
    def _longest_advance(self) -> float:
        seconds = max(ADVANCE_SECONDS, ADVANCE_SHARE * self._context.comm.timers.elapsed)
        return seconds if self._context.solver.has_timed_steps else math.inf

    def _surrender(self) -> list[Node]:
        """End the search, and return its open nodes."""
        nodes, self._taken, self._open = self._taken, [], (math.inf, 0)
        if search := self._search:
            self.close()
            nodes += map(_node, search.open_boxes())
            self._search, self._closed = None, min(self._closed, search.closed)
        return nodes

    def _begin_search(self) -> None:
        """From the nodes that were taken, which stay known if time runs out meanwhile."""
        self._master.cuts.patience = math.inf  # on every rank, whose pools must stay alike
        lowest, self._idle_rounds = self._master.lowest(), IDLE_ROUNDS * bool(self._findings)
        if self._context.comm.is_first:
            program, layout = self._cuts.first_program(lowest), self._master.layout
            estimates = layout.stage.columns + np.arange(layout.groups)
            boxes = [(node.bound, node.limits[:, 1:]) for node in self._taken]
            # By the rows of a scenario, since a cut's limit is a cost and no quantity.
            scenario = assemble_unweighted(self._context.problem.plain_part(), 0)
            is_wide = wide_integers(scenario)[: layout.stage.columns]
            self._search = LazySearch(
                program,
                layout.outgoing,
                estimates,
                is_wide,
                self._judge,
                boxes,
                self._context.solver,
                self._findings,
            )
        self._taken, self._offered = [], None

    def _offer_incumbent(self, search: LazySearch) -> None:
        """SCIP's neighbourhood searches start from solutions, and it knows only its own."""
        context, policy = self._context, self._context.certificate.policy
        if policy is not self._offered and (incumbent := context.incumbent) and incumbent.scenarios:
            point = self._master.point_at(incumbent.decisions[0][0])
            search.offer(self._cuts.completed(point, cutoff(context)))
            self._offered = policy

    def _prune(self) -> None:
        assert self._search
        is_young = self._search.nodes < EXACT_NODES and not self._findings
        self._search.prune_at((cutoff if is_young else target)(self._context))

    def _judge(self, x: Floats, occasion: Occasion) -> Verdict:
        """SCIP's oracle. Cuts in the pool come first, and then the scenarios' LPs and MILPs."""
        if occasion < Occasion.GUESS:
            return Verdict(self._separate(x, occasion == Occasion.ROOT))
        point = self._master.point_at(x[: self._master.layout.stage.columns])
        enough, key = target(self._context), point.x.tobytes()
        if self._value(point) < enough and key not in self._visited:
            self._add_inequalities(point.x)
        if self._value(point) < enough and key not in self._visited:
            point = self._visit(point)
            self._visited.add(key)
            enough = target(self._context)
        # A solution that SCIP accepts bounds the whole search, so it must reach the target.
        value, allowed = self._value(point), self._context.solver.allowed_gap(point.value)
        slack = min(max(value - enough, 0.0), allowed / 4) + ROUNDING * abs(point.value)
        rows = self._cuts.violated(x, slack / 2) if occasion == Occasion.LEAF else self._cuts.none
        return Verdict(rows, value - slack)

    def _value(self, point: Point) -> float:
        """All that is proven of a decision's cost."""
        known = point.cost + self._known.get(point.state.tobytes(), -math.inf)
        return math.inf if self._master.is_cut_off(point) else max(point.value, known)

    def _separate(self, x: Floats, is_root: bool) -> Floats:
        """Only cuts that close some of what the node lacks are worth a row."""
        value = float(self._master.solver.programs.objective_at(x[None])[0])
        lacking = min(cutoff(self._context) - value, UNKNOWN_GAP * abs(value))
        tolerance = max(self._context.solver.allowed_gap(value) / 10, WORTHWHILE * lacking)
        rows = self._cuts.violated(x, tolerance, is_for_good=is_root)
        decision = x[: self._master.layout.stage.columns]
        if len(rows) < FEW_ROWS and self._add_inequalities(decision):
            more = self._cuts.violated(x, tolerance, is_for_good=is_root)
            rows = np.vstack([rows, more]) if is_root else more
        if is_root and not len(rows) and self._idle_rounds < IDLE_ROUNDS:
            self._together(decision, Task.RELAX)
            rows = self._cuts.violated(x, tolerance)
            self._idle_rounds = 0 if len(rows) else self._idle_rounds + 1
        elif not (is_root or len(rows)) and self._sweeps and self._sweeps.is_due():
            before = self._master.point_at(decision).value
            self._together(decision, Task.RELAX)
            rise = self._master.point_at(decision).value - before
            self._sweeps.record(rise / max(cutoff(self._context) - value, tolerance, math.ulp(1.0)))
            rows = self._cuts.violated(x, tolerance, is_for_good=False)
        return rows

    def _add_inequalities(self, x: Floats) -> bool:
        if not (self._separations.is_due() and self._recourse.backward_step.can_separate):
            return False
        self._separations.record(found := self._together(x, Task.SEPARATE))
        return bool(found)

    def _visit(self, point: Point) -> Point:
        """Settle a decision's cost, and let SCIP's heuristics know of it."""
        assert self._search
        bound, state = self._together(point.x, Task.SETTLE), point.state.tobytes()
        self._known[state] = max(bound - point.cost, self._known.get(state, -math.inf))
        point = self._master.point_at(point.x)
        if (value := self._value(point)) < math.inf:
            self._search.offer(self._cuts.completed(point, value))
        self._prune()
        return point

    def _together(self, x: Floats, task: Task) -> float:
        """The first rank calls the others to an evaluation. Any verdict there is raised on all."""
        self._is_together = True
        bound = self._evaluate(*self._context.comm.broadcast((x, task)))
        self._is_together = False
        return bound

    def _evaluate(self, x: Floats, task: Task) -> float:
        before = (seconds := self._context.comm.timers.seconds)["solver"]
        bound = self._do(task, self._master.point_at(x))
        self._solver_seconds += seconds["solver"] - before
        return bound

    def _do(self, task: Task, point: Point) -> float:
        if task == Task.SEPARATE:
            return float(self._recourse.backward_step.separate(point.state, BRIEF_EFFORT))
        if task == Task.SETTLE:
            return self._recourse.settle(point, target(self._context)).bound
        return self._recourse.visit(point, None).bound


def _node(box: Box) -> Node:
    bound, limits = box
    return Node(bound, np.column_stack([np.zeros(len(limits)), limits]))
