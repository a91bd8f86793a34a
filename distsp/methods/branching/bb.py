"""Dual decomposition: branch and bound on the Lagrangian dual of nonanticipativity.

It follows Carøe and Schultz, Dual decomposition in stochastic integer programming. A node is solved
only as far as that pays, and is then split where its bundles disagree.
"""

import heapq
import math
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from distsp import clock
from distsp.arrays import Floats
from distsp.context import Context
from distsp.heuristics.guide import Budget, BundleGuide
from distsp.heuristics.search import PolicySearch
from distsp.methods.branching.directions import Directions, tenders_of
from distsp.methods.branching.explorer import (
    UNKNOWN_GAP,
    Explorer,
    Node,
    Parcel,
    cutoff,
    lacking,
    target,
)
from distsp.methods.branching.node_prices import NodePrices
from distsp.methods.branching.reduced_costs import ReducedCostFixing
from distsp.methods.branching.relaxation import LEAST_VERTICES, Focus, NodeRelaxation, WarmStart
from distsp.methods.branching.root_cuts import CutThenSearch, suits_root_cuts
from distsp.methods.branching.rule import Branching, BranchingRule
from distsp.methods.branching.search import TreeSearch
from distsp.methods.branching.teams import divisions_of
from distsp.methods.hedging.hull_method import SLACK_SHARE, hull_entry
from distsp.methods.hedging.integer import IntegerSettings
from distsp.methods.hedging.sdm_step import restored, save_state
from distsp.methods.method import Method
from distsp.methods.scenario_cuts import ScenarioCuts
from distsp.parallel.snapshot import Share, Snapshot
from distsp.problem.model import CompiledProblem
from distsp.programs.bundles import cut_into_bundles
from distsp.subproblems.adaptive_limits import AdaptiveLimits
from distsp.subproblems.bundles import Bundles
from distsp.transforms.presolve import presolved

# A node is split once its last sweeps, and the next, gain less than a share of what it lacks.
RECENT_SWEEPS, WORTHWHILE = 2, 0.2
WORTHWHILE_IN_RAMP_UP = 1.5  # so a node is split unless its next sweep should close it
ROOT_PATIENCE = 3  # times as many sweeps for the root, whose multipliers all others start from
STALLED_SWEEPS = 8  # or once this many have, whatever the hulls predict
MOST_SWEEPS = 60  # of a node; the dual of an infeasible one would rise for ever
HEURISTIC_SHARE = 0.2  # of the sweeps, for searches that gain nothing
SMALL_SUBTREE = 100  # columns
MOST_INHERITED_BYTES = 2**28  # of all nodes on a rank; the others start from the latest one


@dataclass(order=True)
class Waiting:
    bound: float
    age: int  # later nodes come first among equals, so that the search dives
    node: Node = field(compare=False)
    start: WarmStart | None = field(default=None, compare=False)
    origin: Branching | None = field(default=None, compare=False)


class Knowledge(NamedTuple):
    """What goes with nodes to another team."""

    tenders: Floats
    pseudocosts: Floats
    inherited: list[tuple[WarmStart | None, Branching | None]]  # by node


class DualDecomposition(Explorer):
    def __init__(self, settings: IntegerSettings, context: Context) -> None:
        self._context = context = context._replace(
            solver=replace(context.solver, shares_warm_starts=True)
        )
        problem, comm, run = context.problem, context.comm, context.solver
        self._bundles = bundles = Bundles(problem, settings.bundle_size or 1, comm, run)
        self._settings, self._limits = settings, AdaptiveLimits(bundles, settings)
        self._search, self._fixing = PolicySearch(context, bundles), ReducedCostFixing(bundles)
        self._branch_along(Directions(self._bundles, tenders_of(self._bundles)))
        self._heap, self._ages = list[Waiting](), count(0, -1)
        self._current: tuple[Waiting, Focus] | None = None
        self._undecided: list[Node] = []  # their bundles agree, and yet their bounds fall short
        self._latest: WarmStart | None = None  # for nodes that inherit nothing
        self._at_root: tuple[Floats, Floats] | None = None  # multipliers, and bundles' bounds
        self._sweeps, self._sweep_seconds, self._heuristic_work = 0, 0.0, 0.0
        self.description = self._bundles.describe()

    def _branch_along(self, directions: Directions) -> None:
        self._directions, self._rule = directions, BranchingRule(self._bundles, directions)
        self._relaxation = NodeRelaxation(
            self._bundles, directions, self._limits, self._settings.rho
        )

    @property
    def share(self) -> Share:
        return self._bundles.share

    @property
    def bound(self) -> float:
        nodes = [*self._undecided, *(it.node for it in self._heap[:1])]
        nodes += [self._current[1].node] if self._current else []
        return min((node.bound for node in nodes), default=math.inf)

    @property
    def waiting(self) -> int:
        enough = target(self._context)
        return bool(self._current) + sum(it.bound < enough for it in self._heap)

    @property
    def solver_seconds(self) -> float:
        return self._context.comm.timers.seconds["solver"]

    def take(self, parcel: Parcel) -> None:
        own, knowledge = self._bundles.own, parcel.knowledge
        if knowledge is None:
            for node in parcel.nodes:
                self._push(node)
            return
        if not np.array_equal(knowledge.tenders, self._directions.tenders):
            self._branch_along(Directions(self._bundles, knowledge.tenders))
        self._rule.merge(knowledge.pseudocosts)
        for node, (start, origin) in zip(parcel.nodes, knowledge.inherited, strict=True):
            self._push(node, start and start.of_bundles(own), origin)

    def give_away(self, parcels: int, keeps_part: bool) -> list[Parcel]:
        if not keeps_part:
            self._search.close()
        if self._current and not keeps_part:
            (_, focus), self._current = self._current, None
            self._push(focus.node, focus.start)
        enough, parts = target(self._context), parcels + keeps_part
        ranked = sorted(it for it in self._heap if it.bound < enough)
        # The node in focus is the first of the part that stays.
        shares = [ranked[(k - bool(self._current)) % parts :: parts] for k in range(parts)]
        self._heap = [it for it in self._heap if it.bound >= enough]
        self._heap = sorted(self._heap + (shares.pop(0) if keeps_part else []))
        packed = [self._packed(share) for share in shares]
        return packed if self._context.comm.is_first else []

    def open_nodes(self) -> list[Node]:
        nodes = [*self._undecided, *(it.node for it in self._heap)]
        nodes += [self._current[1].node] if self._current else []
        return [node for node in nodes if node.bound < cutoff(self._context)]

    def advance(self) -> None:
        self._search.collect(waits=False)
        if not self._current:
            best = heapq.heappop(self._heap)
            self._current = best, self._relaxation.focus(best.node, best.start or self._latest)
        origin, focus = self._current
        began = clock.now()
        self._relaxation.advance(focus)
        self._sweeps += 1
        self._sweep_seconds += clock.now() - began
        if start := focus.start:
            self._latest = start._replace(bounds=np.full(len(start.bounds), -np.inf))
            if not len(focus.node.limits):
                self._at_root = start.state.w, start.bounds
        if not (self._is_enough(focus) or self._conclude(focus)):
            return
        if origin.origin and math.isfinite(origin.bound):
            self._rule.learn(
                origin.origin, min(focus.node.bound, cutoff(self._context)) - origin.bound
            )
        if self._is_enough(focus):
            self._push(focus.node)
        self._current = None

    def start_from(self, prices: NodePrices) -> None:
        context, relaxation = self._context, self._relaxation
        relaxation.first_w = prices.multipliers(self._bundles)
        relaxation.first_slack = SLACK_SHARE * lacking(context, context.certificate.bound)

    def scenario_cuts(self) -> ScenarioCuts | None:
        """The cuts of the root, since a later node's hold only in its own box."""
        if not self._at_root:
            return None
        bundles, (w, bounds) = self._bundles, self._at_root
        return ScenarioCuts.of_lagrangian(bundles, w - bundles.consensus.mean(w), bounds)

    def save(self, snapshot: Snapshot) -> None:
        snapshot.keep(tenders=self._directions.tenders)
        if self._latest:
            save_state(snapshot, self._latest.state)

    def restore(self, snapshot: Snapshot) -> None:
        self._branch_along(Directions(self._bundles, snapshot["tenders"]))
        if state := restored(snapshot):
            x = np.full((len(state.w), self._bundles.width), np.nan)
            self._latest = WarmStart(state, x, np.full(len(x), -np.inf))

    def close(self) -> None:
        self._search.close()

    def _push(
        self, node: Node, start: WarmStart | None = None, origin: Branching | None = None
    ) -> None:
        if node.bound < cutoff(self._context):
            is_kept = start and start.bytes * len(self._heap) < MOST_INHERITED_BYTES
            entry = Waiting(node.bound, next(self._ages), node, start if is_kept else None, origin)
            heapq.heappush(self._heap, entry)

    def _packed(self, share: list[Waiting]) -> Parcel:
        """The nodes with the warm starts of all bundles, which only the first rank gets."""
        with self._context.comm.timers.moving():
            by_node = zip(*self._context.comm.collect([it.start for it in share]), strict=True)
        starts = [WarmStart.joined(parts) if all(parts) else None for parts in by_node]
        inherited = [(start, it.origin) for start, it in zip(starts, share, strict=False)]
        knowledge = Knowledge(self._directions.tenders, self._rule.pseudocosts, inherited)
        return Parcel([it.node for it in share], knowledge)

    def _is_enough(self, focus: Focus) -> bool:
        return focus.node.bound >= target(self._context)

    def _conclude(self, focus: Focus) -> bool:
        """Split the node or set it aside, unless its dual is worth another step."""
        assert focus.start
        bound, state = focus.node.bound, focus.start.state
        is_root = not len(focus.node.limits)
        patience = ROOT_PATIENCE if is_root else 1
        short = target(self._context) - bound
        is_hurried = self.is_ramping_up and not is_root
        share = WORTHWHILE_IN_RAMP_UP if is_hurried else WORTHWHILE
        enough = share * (short if short < math.inf else UNKNOWN_GAP * abs(bound))
        is_solved = focus.predicted <= self._limits.accuracy(bound) / 10 or not state.w.shape[1]
        is_over = is_solved or len(focus.bounds) >= MOST_SWEEPS * patience
        is_due = (
            is_over or focus.bound_improvement(RECENT_SWEEPS * patience) + focus.predicted < enough
        )
        is_due |= focus.bound_improvement(STALLED_SWEEPS * patience) < enough
        branching = self._rule.choose(state.hulls, state.w) if is_due else None
        is_leaf = is_over and not branching
        is_wanted = is_root or (is_due and not (is_hurried and self._context.certificate.policy))
        if is_leaf or (is_wanted and self._heuristic_work <= HEURISTIC_SHARE * self._sweeps):
            self._look_for_policies(focus, is_leaf)
        if self._is_enough(focus):
            return True
        if is_leaf:
            self._undecided.append(focus.node)
        elif branching:
            self._split(focus, branching)
        return is_leaf or bool(branching)

    def _split(self, focus: Focus, branching: Branching) -> None:
        assert focus.start
        (state, _, bounds), (bound, limits) = focus.start, focus.node
        if (value := cutoff(self._context)) < math.inf:
            with self._bundles.restricted_to(focus.programs):
                w = state.w - self._bundles.consensus.mean(state.w)
                limits = np.vstack([limits, self._fixing.limits(w, bounds, value)])
        hulls = state.hulls.best(max(state.w.shape[1], LEAST_VERTICES), state.w)
        if not len(focus.node.limits):  # the root's ρ becomes the measure of all others
            state = replace(state, first_rho=state.rho, rho_factor=1.0)
        start = focus.start._replace(state=replace(state, hulls=hulls))
        for own in branching.limits():
            self._push(Node(bound, np.vstack([limits, own])), start, branching)

    def _look_for_policies(self, focus: Focus, is_leaf: bool) -> None:
        assert focus.start
        bundles, milps, (state, x, _) = self._bundles, self._relaxation.milps, focus.start
        programs = bundles.with_multipliers(state.w)
        guide = BundleGuide.of(bundles, bundles.unpadded(x), state.z, programs, milps.reach)
        budget = Budget(self._limits.given(focus.node.bound), is_leaf, may_overlap=not is_leaf)
        if is_leaf:  # so that every heuristic is free for it
            self._search.collect(waits=True)
        began, comm, before = clock.now(), self._context.comm, self._context.certificate.objective
        work = self._search.improve(guide, budget)
        if comm.size > 1 and self._context.solver.follows_clock:
            # Its many small steps gain less from ranks than a sweep does.
            seconds, sweeping = comm.reduce([clock.now() - began, self._sweep_seconds], "max")
            work = max(work, self._sweeps * seconds / sweeping)
        has_gained = self._context.certificate.objective < before < math.inf
        self._heuristic_work += 0.0 if has_gained else work


def _bundle_size(problem: CompiledProblem) -> int:
    """Small subtrees stay whole. Branching within two of them would multiply their searches."""
    tree = problem.tree
    for t in range(1, tree.stages - 1):
        columns = sum(
            n * s.columns for n, s in zip(tree.counts[t:], problem.stages[t:], strict=True)
        )
        if tree.counts[t] > 1 and columns <= SMALL_SUBTREE * tree.counts[t]:
            return int(np.diff(tree.first_scenarios(t, np.arange(tree.counts[t] + 1))).max())
    return 1


def _build(settings: IntegerSettings, context: Context) -> Method[bool]:
    with context.comm.within_time():
        size = settings.bundle_size or _bundle_size(context.problem)
        bundles = cut_into_bundles(context.problem.tree, size).count
    settings = replace(settings, bundle_size=size)
    explorers = list[DualDecomposition]()

    def explorer(team: Context) -> Explorer:
        explorers.append(DualDecomposition(settings, team))
        return explorers[-1]

    search = TreeSearch(context, divisions_of(context, bundles), explorer)
    if bundles > 1 and suits_root_cuts(context.problem):
        return CutThenSearch(context, search, explorers[0].start_from)
    return search


_HULLS = hull_entry(_build, IntegerSettings)
assert _HULLS.for_integers
ENTRY = replace(
    _HULLS,
    for_integers=replace(
        _HULLS.for_integers, has_duality_gap=False, presolve=presolved, is_exhaustive=True
    ),
)
