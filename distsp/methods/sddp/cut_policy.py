"""A policy of cuts: one set for each node of the policy graph, whatever the path to it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints, distinct
from distsp.context import Context
from distsp.cuts.answers import Answers
from distsp.cuts.backward_pass import BRIEF_EFFORT
from distsp.cuts.cut_pool import ONLY
from distsp.cuts.generator import Occasion
from distsp.cuts.graph_step import Arcs
from distsp.cuts.links import Link
from distsp.cuts.master_problem import MasterProblem, Point
from distsp.cuts.node_cuts import NodeCuts
from distsp.cuts.node_programs import Box, NodeLayout, state_boxes
from distsp.cuts.outcome_solver import OutcomeSolver, Routers, held_outcomes
from distsp.cuts.stage_solver import raise_failures
from distsp.methods.sddp.least_cost import least_cost
from distsp.methods.sddp.path_schedule import PathSchedule
from distsp.methods.sddp.trajectories import Recorder
from distsp.problem.independence import policy_graph
from distsp.solvers.interface import MILP_GAP_SHARE
from distsp.transforms.penalties import cost_reductions, without_stray_penalties
from distsp.transforms.unrolling import next_outcomes

TWO_STAGE_GROUPS = 8  # of θ; with more stages, every further θ would slow every node's LP
LEAST_PATIENCE = 20  # passes for which the root's idle cut stays; later, the latter half of the run
PASSES_A_CLEARING = 8  # of idle cuts
# A cycle is simulated until this share of its weight is left, which the cuts then stand in for.
TAIL, MOST_STEPS = 1e-3, 20_000


class ForwardPass(NamedTuple):
    """Simulated paths. Their `costs`, from all ranks, are +inf where a node was infeasible."""

    costs: Floats
    reductions: Floats  # 2 × paths, as `cost_reductions` gives them
    trials: list[Floats]  # from which this rank's paths took each step of the route
    series: Floats  # of any recorder, as series × paths × stages


class CutPolicy:
    """The cuts and the solvers of all stages. All ranks hold all cuts, and its calls are
    collective."""

    def __init__(self, context: Context, links: list[Link]) -> None:
        self.context, problem, comm, run = context, context.problem, context.comm, context.solver
        self.links, self.graph, stages = links, policy_graph(problem), problem.tree.stages
        graph, cycle = self.graph, problem.cycle
        if problem.has_integers:  # the gaps of a path's MILPs add up
            run = replace(run.tightened(MILP_GAP_SHARE / stages), repeated=True)
        is_pair = stages == 2 and not (cycle or problem.nested_risk or problem.has_integers)
        groups = min(graph.transitions[1].nnz, TWO_STAGE_GROUPS if is_pair else 1)
        self.master = MasterProblem(problem, links, groups, comm, run)
        if problem.stages[0].integer.any():
            self.master.require_integers()
        self.solvers: list[OutcomeSolver] = []
        routers: Routers = {}
        for t in comm.paced(range(1, stages)):
            has_future = t < stages - 1 or bool(cycle)
            layout = NodeLayout(problem, t, links[t], links[t + 1], int(has_future))
            cuts = NodeCuts(graph.node_count(t), len(layout.outgoing), has_future)
            held = held_outcomes(layout, len(graph.nodes[t]), comm)
            self.solvers.append(OutcomeSolver(layout, graph, held, cuts, run, routers))
        pools = self.master.cuts, *(solver.cuts for solver in self.solvers)
        boxes = [partial(self._box, t) for t in range(stages)]
        ways = zip(graph.transitions[1:], pools, self.solvers, boxes, strict=False)
        self.arcs = [Arcs(graph, *way, comm) for way in comm.paced(ways)]  # from each stage
        if cycle:
            back = cycle.transitions, pools[-1], self.solvers[cycle.stage - 1], boxes[-1]
            self.arcs.append(Arcs(graph, *back, comm, cycle.discount))
        self.pass_size = sum(arcs.solves_a_state for arcs in self.route(self.usual_laps))
        self.solved = 0  # by this rank, in backward passes
        widest = max(arcs.solves_a_state for arcs in self.arcs)
        self._schedule = PathSchedule(problem, widest, comm.size)

    @property
    def paths_a_pass(self) -> int:
        return self._schedule.of(int(self.master.cuts.clock))

    @property
    def paths_so_far(self) -> int:
        return self._schedule.before(int(self.master.cuts.clock))

    @cached_property
    def boxes(self) -> list[Box]:
        """Around the state that each stage hands on."""
        states = [link.state for link in self.links[1:]]
        return state_boxes(self.context.problem, states, self.context.comm)

    def _box(self, t: int) -> Box:
        return self.boxes[t]

    @property
    def usual_laps(self) -> int:
        cycle = self.graph.cycle
        return self._at_most(1 / (1 - cycle.discount)) if cycle else 0

    def route(self, laps: int | None = None) -> list[Arcs]:
        """The steps of a path, which goes round any cycle that many more times. By default it does
        until little weight is left."""
        if not (cycle := self.graph.cycle):
            return self.arcs
        laps = self._at_most(math.log(TAIL, cycle.discount)) if laps is None else laps
        return self.arcs[:-1] + laps * [self.arcs[-1], *self.arcs[cycle.stage : -1]]

    def _at_most(self, laps: float) -> int:
        return math.ceil(min(laps, MOST_STEPS / len(self.arcs)))

    def bound_the_cycle(self) -> None:
        """A node gives no cut until it has one, so a cycle needs a first: its least cost."""
        if cycle := self.graph.cycle:
            boxes = self.boxes[-1], *self.boxes[cycle.stage : -1]
            lap = zip(self.solvers[cycle.stage - 1 :], boxes, strict=True)
            total = sum(least_cost(solver, box, self.context) for solver, box in lap)
            cuts = self.arcs[-1].cuts
            nodes = np.flatnonzero(~cuts.are_complete(np.arange(len(cuts.slopes))))
            floors = np.zeros((len(nodes), 1 + cuts.slopes.shape[2]))
            floors[:, 0] = total * cycle.discount / (1 - cycle.discount)
            cuts.put(nodes, 0 * nodes, floors)

    def forward_pass(
        self,
        root: Point,
        paths: int,
        seed: list[int],
        chosen: range | None = None,
        recorder: Recorder | None = None,
        history: Ints | None = None,
    ) -> ForwardPass:
        """Follow random paths, or the chosen ones of them, which do not depend on the ranks. A
        `history` gives each path's outcomes instead."""
        comm, chosen = self.context.comm, chosen or range(paths)
        steps = None if history is None else history.shape[1]
        route = self.route(steps)[:steps]
        totals, trials, weight = np.zeros((3, len(chosen))), list[Floats](), 1.0
        own = np.array(comm.share_of(len(chosen)), np.int64)
        totals[:, own] = self.costs(0, ONLY, root.x[None], np.array([root.cost]))
        series = np.zeros((len(recorder.names) if recorder else 0, len(chosen), 1 + len(route)))
        if recorder:
            series[:, own, 0] = recorder.of_root(root.x)
        walk = self._walk(root, route, (paths, chosen), seed, trials, history)
        for step, (arcs, alive, outcomes, answers) in enumerate(walk, 1):
            t, weight = arcs.target.layout.t, weight * arcs.discount
            totals[:, alive] += weight * self.costs(t, outcomes, answers.x, answers.cost)
            if recorder:
                series[:, np.setdiff1d(own, alive), step] = np.nan
                series[:, alive, step] = recorder.of(t, trials[-1][:, 1:], answers)
            if step == len(route) and self.graph.cycle and history is None:
                totals[0, alive] += weight * answers.future
        raise_failures(comm, *self.solvers)
        totals = comm.reduce(totals)
        comm.reduce_in_place(series, "sum")
        return ForwardPass(totals[0], totals[1:], trials, series)

    def trials(self, root: Point, seed: list[int]) -> tuple[list[Arcs], list[Floats]]:
        """A pass's route, and this rank's trials for each step. The last step is not taken."""
        route, trials, paths = self.arcs, list[Floats](), self.paths_a_pass
        if cycle := self.graph.cycle:
            laps = np.random.default_rng([*seed, 0]).geometric(1 - cycle.discount)
            route = [*self.route(self._at_most(laps) - 1), self.arcs[-1]]
        for _ in self._walk(root, route, (paths, range(paths)), seed, trials, stops_short=True):
            pass
        raise_failures(self.context.comm, *self.solvers)
        return route, trials

    def _walk(
        self,
        root: Point,
        route: list[Arcs],
        paths: tuple[int, range],
        seed: list[int],
        trials: list[Floats],
        history: Ints | None = None,
        stops_short: bool = False,
    ) -> Iterator[tuple[Arcs, Ints, Ints, Answers]]:
        """Each step of this rank's paths: those that are left, their outcomes and their answers."""
        (count, chosen), comm, random = paths, self.context.comm, np.random.default_rng(seed)
        alive = np.array(comm.share_of(len(chosen)), np.int64)
        nodes, states = np.zeros(len(alive), np.int64), np.tile(root.state, (len(alive), 1))
        for step, arcs in comm.paced(enumerate(route)):
            trials.append(np.concatenate([nodes[:, None], states], axis=1))
            if stops_short and step == len(route) - 1:
                break
            if history is None:
                uniforms = random.random(count)[chosen.start + alive]
                outcomes = next_outcomes(arcs.transitions, nodes, uniforms)
            else:
                outcomes = history[chosen.start + alive, step]
            answers = decide_distinctly(arcs.target, outcomes, states)
            yield arcs, alive, outcomes, answers
            is_solved = answers.is_solved
            alive, states = alive[is_solved], answers.outgoing[is_solved]
            nodes = arcs.target.nodes[outcomes[is_solved]]

    def costs(self, t: int, outcomes: Ints, x: Floats, solved: Floats) -> Floats:
        """The costs by the user's data, and then their two reductions, given the solver's."""
        problem, figures = self.context.problem, np.zeros((3, len(outcomes)))
        if problem.uncapped or problem.risk:
            at = self.graph.addresses(t).start + outcomes
            own = without_stray_penalties(problem, t, x)[:, : problem.as_given.stages[t].columns]
            figures[1:] = cost_reductions(problem, t, at, own)
            values = problem.risk_neutral.values(t, at)
            linear = (values.cost * own).sum(axis=1) + values.constant[:, 0]
            solved = np.where(solved < np.inf, linear, solved) if problem.risk else solved
        figures[0] = solved + figures[1]
        return figures

    def backward_pass(self, route: list[Arcs], trials: list[Floats]) -> bool:
        """Add cuts at all ranks' trials, from the last step back. Tells whether any is new."""
        comm, gain, clock = self.context.comm, 0.0, self.master.cuts.clock + 1
        self.master.cuts.tick(math.inf if self.master.is_integer else LEAST_PATIENCE)
        for solver in self.solvers:
            solver.cuts.clock = clock
        for solver in comm.paced(self.solvers if clock % PASSES_A_CLEARING == 0 else ()):
            solver.cuts.drop_idle(self._schedule.patience(int(clock)), comm)
        steps = list(zip(route, comm.stacked(trials), strict=False))
        for arcs, every in comm.paced(step for step in reversed(steps) if len(step[1])):
            pairs = arcs.pairs(every)
            answers = arcs.target.solve(pairs.members, pairs.states[pairs.parents])
            gain += arcs.add_cuts(pairs, answers, Occasion.SAMPLED_PATH)[0].sum()
            for state in pairs.states if arcs.can_separate else ():
                gain += arcs.separate(state, BRIEF_EFFORT)
            self.solved += len(pairs.members)
        raise_failures(comm, *self.solvers)
        return bool(gain > 0)

    def arrays(self) -> dict[str, Floats]:
        kept = {"passes": np.array(self.master.cuts.clock)}
        for t, (arcs, link) in enumerate(zip(self.arcs, self.links[1:], strict=False), 1):
            rows = arcs.cuts.rows()
            kept[f"cuts_{t}"], kept[f"state_{t}"] = rows[:, 1:], link.state.astype(float)
            kept[f"curvature_{t}"] = link.diagonal
            if (nodes := len(arcs.cuts.slopes)) > 1:
                kept[f"owners_{t}"], kept[f"nodes_{t}"] = rows[:, 0], np.array(nodes, float)
        return kept

    def take_up(self, arrays: Mapping[str, Floats]) -> None:
        for t, arcs in enumerate(self.arcs, 1):
            rows, arcs.cuts.clock = arrays[f"cuts_{t}"], float(arrays["passes"])
            owners = arrays.get(f"owners_{t}", np.zeros(len(rows)))
            arcs.cuts.put_rows(np.column_stack([owners, rows]))


def decide_distinctly(solver: OutcomeSolver, outcomes: Ints, states: Floats) -> Answers:
    """The policy's decisions. Paths with the same outcome and state are solved once, and a node's
    next to each other."""
    if len(outcomes) < 2:
        return solver.decide(outcomes, states)
    firsts, places = distinct(np.column_stack([outcomes, states]))
    order = np.lexsort((states[firsts].sum(axis=1), solver.nodes[outcomes[firsts]]))
    answers = solver.decide(outcomes[firsts[order]], states[firsts[order]])
    return answers.take(order.argsort()[places])
