"""Solving the outcomes of a graph's stage. Where they are many, each rank holds only its own
share."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from distsp import clock
from distsp.arrays import Floats, Ints
from distsp.cuts.answers import Answers
from distsp.cuts.node_cuts import NodeCuts
from distsp.cuts.node_programs import Box, NodeLayout
from distsp.cuts.working_set import WorkingSet
from distsp.parallel import tables
from distsp.parallel.communicator import Communicator
from distsp.problem.graph import PolicyGraph
from distsp.programs.batch import VECTORS, Programs
from distsp.solvers.backends.stages import StageKernel, fits_kernel
from distsp.solvers.interface import Solutions, SolverSettings, Status
from distsp.solvers.router import Router
from distsp.solvers.routes import SPARSITY

LONGEST_TOUR = 500  # of outcomes; more are just sorted
KERNEL, LIBRARIES = "kernel", "libraries"
CALL_CELLS = 2**15  # of a tableau, whose pivots cost about as much as the libraries' Python
FEW_MEMBERS = 8  # up to which a call's own cost counts, so that such batches are a kind apart

Answer = TypeVar("Answer")
Routers = dict[tuple[int, int, bool], Router[str]]  # by rows, columns, and whether members are few


def held_outcomes(layout: NodeLayout, count: int, comm: Communicator) -> range:
    size = count * sum(len(getattr(layout.stage.template, it)) for it in layout.stage.varying)
    return comm.share_of(count) if size > tables.SMALL and count >= comm.size else range(count)


class OutcomeSolver:
    """A dense kernel takes small programs for as long as it is the quicker, and the libraries all
    that it leaves. It calls no collective: failures wait for `raise_failures`."""

    rounds = None

    def __init__(
        self,
        layout: NodeLayout,
        graph: PolicyGraph,
        held: range | Ints,
        cuts: NodeCuts,
        settings: SolverSettings,
        routers: Routers,
    ) -> None:
        """Stages that share the `routers` learn from each other which way is quicker."""
        self.layout, self._graph, self.cuts, self._settings = layout, graph, cuts, settings
        self.held, self.nodes = np.array(held, np.int64), graph.nodes[layout.t]
        self.addresses = graph.addresses(layout.t).start + self.held
        self.status_flags = np.zeros(len(Status))
        self.has_integers = bool(layout.stage.integer.any())
        self.keeps_duals = False  # of the stage's rows, in the answers
        self._routers, self._latest = routers, dict[str, tuple[object, Any]]()
        self._sets: dict[int, tuple[Ints, WorkingSet]] = {}  # by node, with its outcomes

    @cached_property
    def programs(self) -> Programs:
        return self.layout.programs(self.addresses)

    @cached_property
    def tour(self) -> Ints:
        """The held outcomes, in an order in which each is a good start for the next."""
        data = [it for name in VECTORS if len(it := getattr(self.programs, name)) > 1]
        order = _nearest_neighbours(np.hstack(data)) if data else np.arange(len(self.held))
        return self.held[order[np.argsort(self.nodes[self.held[order]], kind="stable")]]

    def no_answers(self, count: int) -> Answers:
        layout, rows = self.layout, self.layout.stage.rows * self.keeps_duals
        return Answers.none(count, layout.stage.columns, layout.fixed, len(layout.outgoing), rows)

    def decide(self, outcomes: Ints, states: Floats) -> Answers:
        """The policy's decisions. A path may lead to another rank's outcome, whose program is
        then built for once."""
        if len(self.held) == len(self.nodes) or np.isin(outcomes, self.held).all():
            return self.solve(outcomes, states, self.has_integers)
        own = self._graph, np.unique(outcomes), self.cuts, self._settings
        passing = OutcomeSolver(self.layout, *own, routers={})
        passing.status_flags, passing.keeps_duals = self.status_flags, self.keeps_duals
        return passing.solve(outcomes, states, self.has_integers)

    def solve(self, outcomes: Ints, states: Floats, with_integers: bool = False) -> Answers:
        if with_integers or not (len(outcomes) and self._kernel):
            return self._by_libraries(outcomes, states, with_integers)
        kind = self.programs.rows, self.programs.columns, len(outcomes) <= FEW_MEMBERS
        if kind not in self._routers:
            self._routers[kind] = Router([KERNEL, LIBRARIES][:: 1 if self._is_dense else -1])
        router, began = self._routers[kind], clock.thread_busy()
        answers = self._by(router.leader, outcomes, states)
        if self._settings.follows_clock and answers.cost.max() < np.inf:
            rehearse = partial(self._rehearse, outcomes, states)
            router.record(self, len(outcomes), clock.thread_busy() - began, rehearse)
        return answers

    def solve_milps(self, outcomes: Ints, states: Floats) -> Answers:
        found = self._once(partial(self.solve, with_integers=True), outcomes, states)
        is_sound = not self.status_flags[[Status.STOPPED, Status.FAILED]].any()
        return replace(found, violation=(~found.is_solved & is_sound).astype(float))

    def relax_state(self, outcomes: Ints, prices: Floats, box: Box) -> tuple[Floats, Floats]:
        return self._once(partial(self._relax_state, box=box), outcomes, prices)

    def _once(self, solve: "partial[Answer]", outcomes: Ints, given: Floats) -> Answer:
        """One kind of cut often asks for the MILPs that the kind before it has just solved."""
        name, key = solve.func.__name__, (outcomes.tobytes(), given.tobytes(), self.cuts.version)
        if self._latest.get(name, (None,))[0] != key:
            self._latest[name] = key, solve(outcomes, given)
        return self._latest[name][1]

    def _relax_state(self, outcomes: Ints, prices: Floats, box: Box) -> tuple[Floats, Floats]:
        bounds, copies = np.zeros(len(outcomes)), np.zeros(prices.shape)
        for at, members, own in self._by_node(outcomes):
            found: Solutions = own.relax_state(members, prices[at], box)
            bounds[at] = np.where(found.status == Status.OPTIMAL, found.bound, -np.inf)
            copies[at] = found.x[:, : self.layout.fixed]
        return bounds, copies

    @property
    def _is_dense(self) -> bool:
        """Whether the dense kernel is likely to be the quicker, before anything is measured."""
        programs = self.programs
        cells = (programs.rows + len(self.layout.outgoing)) * programs.columns
        return programs.is_quadratic or cells < SPARSITY * len(programs.matrix.rows) + CALL_CELLS

    @cached_property
    def _kernel(self) -> StageKernel | None:
        layout, settings = self.layout, self._settings
        if layout.stage.quadratic_rows or not fits_kernel(
            self.programs, len(layout.outgoing), settings
        ):
            return None
        unit = layout.unit * layout.groups
        return StageKernel(self.programs, layout.outgoing, self.cuts, unit, settings)

    def _by(self, way: str, outcomes: Ints, states: Floats) -> Answers:
        if way == LIBRARIES:
            return self._by_libraries(outcomes, states, False)
        answers = self._by_kernel(outcomes, states)
        if answers.cost.max() == np.inf:
            left = np.flatnonzero(~answers.is_solved)
            self._settings.timers.counts["retries"] += len(left)
            answers.put(left, self._by_libraries(outcomes[left], states[left], False))
        return answers

    def _rehearse(self, outcomes: Ints, states: Floats, way: str, count: int) -> bool:
        """Neither its failures nor its use of cuts may leave a trace."""
        status_flags, used_at = self.status_flags.copy(), self.cuts.used_at.copy()
        answers = self._by(way, outcomes[:count], states[:count])
        self.status_flags[:], self.cuts.used_at[:] = status_flags, used_at
        return bool(answers.is_solved.all())

    def _by_kernel(self, outcomes: Ints, states: Floats) -> Answers:
        assert self._kernel
        layout = self.layout
        found = self._kernel.solve(self.held.searchsorted(outcomes), self.nodes[outcomes], states)
        x, future = found.x[:, layout.fixed : len(layout.path)], np.zeros(len(outcomes))
        future = layout.unit * found.x[:, -1] if layout.groups else future
        values = found.objective - future, future, found.bound, np.zeros(len(outcomes))
        duals = found.duals if self.keeps_duals else found.duals[:, :0]
        return Answers(x, found.x[:, layout.outgoing], *values, found.slopes, duals)

    def _by_libraries(self, outcomes: Ints, states: Floats, with_integers: bool) -> Answers:
        answers = self.no_answers(len(outcomes))
        for at, members, own in self._by_node(outcomes):
            own.solver.shared_rows = np.arange(answers.duals.shape[1])
            answers.put(at, own.solve(members, states[at], with_integers))
        return answers

    def _by_node(self, outcomes: Ints) -> Iterator[tuple[Ints, Ints, WorkingSet]]:
        """For each node among the outcomes: their places, their places in its set, and the set."""
        nodes = self.nodes[outcomes]
        for node in np.unique(nodes).tolist():
            if node not in self._sets:
                is_own = self.nodes[self.held] == node
                given = self.addresses[is_own], self.cuts, node, self._settings
                self._sets[node] = self.held[is_own], WorkingSet(self.layout, *given)
                self._sets[node][1].solver.status_flags = self.status_flags
            own, working_set = self._sets[node]
            at = np.flatnonzero(nodes == node)
            yield at, own.searchsorted(outcomes[at]), working_set


def _nearest_neighbours(data: Floats) -> Ints:
    """From the row of least sum, always on to the nearest that is left."""
    data = np.nan_to_num(data, posinf=0.0, neginf=0.0)
    data = data[:, (data != data[0]).any(axis=0)]
    order = np.argsort(data.sum(axis=1), kind="stable")
    if 2 < len(data) <= LONGEST_TOUR:
        products = (data - data[0]) @ (data - data[0]).T
        distances = products.diagonal() - 2 * products  # squared, less a constant for each row
        for k in range(1, len(order)):
            distances[:, order[k - 1]] = np.inf
            order[k] = distances[order[k - 1]].argmin()
    return order
