"""Dual decomposition: branch and bound on the Lagrangian dual of nonanticipativity.

It follows Carøe and Schultz, Dual decomposition in stochastic integer programming. A node is solved
only as far as that pays, and is then split where its bundles disagree.
"""

import heapq
import math
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np

from distsp.arrays import Floats
from distsp.context import Context
from distsp.heuristics.guide import Budget, BundleGuide
from distsp.heuristics.search import PolicySearch
from distsp.methods.branching.directions import Directions, tenders_of
from distsp.methods.branching.explorer import UNKNOWN_GAP, Explorer, Node, cutoff, target
from distsp.methods.branching.reduced_costs import ReducedCostFixing
from distsp.methods.branching.relaxation import LEAST_VERTICES, Focus, NodeRelaxation, WarmStart
from distsp.methods.branching.rule import Branching, BranchingRule
from distsp.methods.branching.search import TreeSearch
from distsp.methods.hedging.hull_method import hull_entry
from distsp.methods.hedging.integer import IntegerSettings
from distsp.methods.hedging.sdm_step import restored, save_state
from distsp.methods.scenario_cuts import ScenarioCuts
from distsp.parallel.snapshot import Share, Snapshot
from distsp.problem.model import CompiledProblem
from distsp.programs.bundles import cut_into_bundles
from distsp.subproblems.adaptive_limits import AdaptiveLimits
from distsp.subproblems.bundles import Bundles
from distsp.transforms.presolve import presolved

# A node is split once its last sweeps, and the next, gain less than a share of what it lacks.
RECENT_SWEEPS, WORTHWHILE = 2, 0.2
ROOT_PATIENCE = 3  # times as many sweeps for the root, whose multipliers all others start from
STALLED_SWEEPS = 8  # or once this many have, whatever the hulls predict
MOST_SWEEPS = 60  # of a node; the dual of an infeasible one would rise for ever
HEURISTIC_SHARE = 0.2  # of the sweeps
SMALL_SUBTREE = 100  # columns
MOST_INHERITED_BYTES = 2**28  # of all nodes on a rank; the others start from the latest one


@dataclass(order=True)
class Waiting:
    bound: float
    age: int  # later nodes come first among equals, so that the search dives
    node: Node = field(compare=False)
    start: WarmStart | None = field(default=None, compare=False)
    origin: Branching | None = field(default=None, compare=False)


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
        self._sweeps, self._heuristic_work = 0, 0.0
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

    def take(self, nodes: list[Node], knowledge: Any = None) -> None:
        for node in nodes:
            self._push(node)

    def give_away(self, parts: int) -> tuple[list[list[Node]], None]:
        enough, ranked = target(self._context), sorted(self._heap)
        # The node in focus is the first of the part that stays.
        places = [
            (k + bool(self._current)) % parts * (it.bound < enough) for k, it in enumerate(ranked)
        ]
        shares = [
            [it for it, at in zip(ranked, places, strict=True) if at == k] for k in range(parts)
        ]
        self._heap = shares[0]
        return [[it.node for it in share] for share in shares[1:]], None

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
        self._relaxation.advance(focus)
        self._sweeps += 1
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

    def _is_enough(self, focus: Focus) -> bool:
        return focus.node.bound >= target(self._context)

    def _conclude(self, focus: Focus) -> bool:
        """Split the node or set it aside, unless its dual is worth another step."""
        assert focus.start
        bound, state = focus.node.bound, focus.start.state
        is_root = not len(focus.node.limits)
        patience = ROOT_PATIENCE if is_root else 1
        lacking = target(self._context) - bound
        enough = WORTHWHILE * (lacking if lacking < math.inf else UNKNOWN_GAP * abs(bound))
        is_solved = focus.predicted <= self._limits.accuracy(bound) / 10 or not state.w.shape[1]
        is_over = is_solved or len(focus.bounds) >= MOST_SWEEPS * patience
        is_due = (
            is_over or focus.bound_improvement(RECENT_SWEEPS * patience) + focus.predicted < enough
        )
        is_due |= focus.bound_improvement(STALLED_SWEEPS * patience) < enough
        branching = self._rule.choose(state.hulls, state.w) if is_due else None
        is_leaf = is_over and not branching
        is_affordable = self._heuristic_work <= HEURISTIC_SHARE * self._sweeps
        if is_leaf or (is_affordable and (is_due or is_root)):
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
        self._heuristic_work += self._search.improve(guide, budget)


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


def _build(settings: IntegerSettings, context: Context) -> TreeSearch:
    with context.comm.within_time():
        size = settings.bundle_size or _bundle_size(context.problem)
        bundles = cut_into_bundles(context.problem.tree, size).count
    settings = replace(settings, bundle_size=size)
    teams = max(1, context.comm.size // bundles)
    return TreeSearch(context, teams, lambda team: DualDecomposition(settings, team))


_HULLS = hull_entry(_build, IntegerSettings)
assert _HULLS.for_integers
ENTRY = replace(
    _HULLS,
    for_integers=replace(
        _HULLS.for_integers, has_duality_gap=False, presolve=presolved, is_exhaustive=True
    ),
)
