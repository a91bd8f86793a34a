"""The Lagrangian dual of one search node, by the steps of SDM-GS-ALM."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.errors import Breakdown
from distsp.methods.branching.directions import Directions
from distsp.methods.branching.explorer import Node
from distsp.methods.hedging.hull import Hulls
from distsp.methods.hedging.hull_method import SLACK_SHARE
from distsp.methods.hedging.penalty import first_penalty
from distsp.methods.hedging.sdm_step import SdmState, judged, propose
from distsp.programs.batch import Programs
from distsp.solvers.interface import Status
from distsp.subproblems.adaptive_limits import AdaptiveLimits
from distsp.subproblems.bundle_milps import BundleMilps, Vertices
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.lagrangian import LagrangianBound, LagrangianRelaxation

SERIOUS = 0.1  # of the predicted increase
LEAST_RHO = 0.25  # of the root's last
FITS = 1e-9  # of a value and of the unit of quantity: how far a vertex may lie outside a box
LEAST_VERTICES, SPARE_VERTICES = 12, 4  # of a bundle, since each slows the passes

PASSES = 100


class WarmStart(NamedTuple):
    """What a node's children inherit. The last two are at the state's multipliers."""

    state: SdmState
    x: Floats  # each bundle's solution, padded
    bounds: Floats

    @property
    def bytes(self) -> int:
        return self.state.hulls.points.nbytes + self.x.nbytes

    @classmethod
    def joined(cls, parts: Sequence[Any]) -> "WarmStart":
        """That of all bundles, from each rank's."""
        tables = zip(*(it.tables for it in parts), strict=True)
        first: WarmStart = parts[0]
        return first.with_tables(list(map(np.concatenate, tables)))

    def of_bundles(self, own: range) -> "WarmStart":
        return self.with_tables([it[own.start : own.stop].copy() for it in self.tables])

    @property
    def tables(self) -> list[Floats]:
        """All that has a row for each bundle."""
        state, hulls = self.state, self.state.hulls
        return [hulls.points, hulls.costs, hulls.weights, state.z, state.w, self.x, self.bounds]

    def with_tables(self, tables: list[Floats]) -> "WarmStart":
        *hulls, z, w, x, bounds = tables
        return WarmStart(replace(self.state, hulls=Hulls(*hulls), z=z, w=w), x, bounds)


@dataclass
class Focus:
    """The node that is being solved."""

    node: Node
    box: tuple[Floats, Floats]
    programs: list[Programs]
    start: WarmStart | None
    predicted: float = math.inf  # the last step's increase, by the hulls, over what is proven
    bounds: list[float] = field(default_factory=list)  # after each sweep

    def bound_improvement(self, sweeps: int) -> float:
        """How much the bound rose in the last sweeps; +inf before there are that many."""
        if len(self.bounds) <= sweeps:
            return math.inf
        return self.bounds[-1] - self.bounds[-1 - sweeps] if self.bounds[-1] > -math.inf else 0.0


class NodeRelaxation:
    def __init__(
        self, bundles: Bundles, directions: Directions, limits: AdaptiveLimits, rho: float | None
    ) -> None:
        self._bundles, self._directions, self._limits, self._rho = bundles, directions, limits, rho
        self.milps, self._rays = BundleMilps(bundles), LagrangianRelaxation(bundles)
        self._reach = self.milps.reach
        self.first_w: Floats | None = None  # for a node that inherits nothing, in place of zeros
        self.first_slack = 0.0  # of the MILPs under those

    def focus(self, node: Node, start: WarmStart | None) -> Focus:
        box = self._directions.box(node.limits)
        return Focus(node, box, self._directions.programs(box), start)

    def advance(self, focus: Focus) -> None:
        """One sweep of MILPs. The node's bound becomes +inf if some bundle is infeasible."""
        with self._bundles.restricted_to(focus.programs):
            focus.start = self._step(focus, focus.start) if focus.bounds else self._open(focus)
        focus.bounds.append(focus.node.bound)
        if focus.start:
            # A box that followed its own far vertices would grow at every sweep, until the rows'
            # relative tolerance let false policies pass. The consensus moves only where that pays.
            self._reach = max(self._reach, self._bundles.comm.largest(focus.start.state.z))
            self.milps.reach = self._reach

    def _open(self, focus: Focus) -> WarmStart | None:
        """Under the parent's multipliers, only bundles whose solutions no longer fit are solved."""
        bundles, start = self._bundles, focus.start
        w = bundles.zeros() if start is None else start.state.w
        w = w - bundles.consensus.mean(w)
        self.milps.start_from(w, *(start[1:] if start else (None, None)))
        self.milps.forget(lambda points: ~self._fits(focus, points))
        if start or self.first_w is None:
            found = self._sweep(focus, w, 0.0, is_first=start is None)
        else:
            found = self._first_sweep(focus, self.first_w - bundles.consensus.mean(self.first_w))
        if not found:
            return None
        w = found.w
        hulls = Hulls.of(found.points, found.costs)
        if start:
            old = start.state.hulls
            hulls = old.within(self._fits(focus, old.points), found.points, found.costs, w)
            # Null steps for lost vertices say nothing of ρ, so it does not fall from node to node.
            state = start.state
            state = replace(state, hulls=hulls, w=w, rho_factor=max(state.rho_factor, LEAST_RHO))
        else:
            z = bundles.consensus.mean(found.points)
            state = SdmState(hulls, z, w, first_penalty(bundles, self._rho, w, found.points, z))
        return WarmStart(state, self.milps.x.copy(), found.bounds)

    def _first_sweep(self, focus: Focus, w: Floats) -> Vertices | None:
        """Multipliers that fall short of the node's bound may be worse than none."""
        bundles, wanted = self._bundles, focus.node.bound - self.first_slack
        if not (found := self._sweep(focus, w, self.first_slack)):
            return None
        if (bound := bundles.consensus.expected(found.bounds)) >= wanted:
            return found
        x, blind = self.milps.x.copy(), self._sweep(focus, bundles.zeros(), self.first_slack)
        if not blind or bundles.consensus.expected(blind.bounds) > bound:
            return blind
        self.milps.x[:] = x
        return found

    def _step(self, focus: Focus, start: WarmStart | None) -> WarmStart | None:
        assert start
        consensus = self._bundles.consensus
        proposal = propose(start.state, self._bundles, PASSES)
        w = proposal.w - consensus.mean(proposal.w)
        if not (found := self._sweep(focus, w, SLACK_SHARE * max(proposal.predicted, 0.0))):
            return None
        focus.predicted = proposal.predicted + max(proposal.value - focus.node.bound, 0.0)
        hulls = proposal.hulls.with_vertices(found.points, found.costs, w)
        if hulls.costs.shape[1] > (most := max(2 * w.shape[1], LEAST_VERTICES)) + SPARE_VERTICES:
            hulls = hulls.best(most, w)
        state = judged(start.state, proposal, hulls, consensus, SERIOUS, self._rho is None)
        if state.w is start.state.w:
            return start._replace(state=state)
        return WarmStart(state, self.milps.x.copy(), found.bounds)

    def _sweep(
        self, focus: Focus, w: Floats, slack: float, is_first: bool = False
    ) -> Vertices | None:
        bundles, limits, best = self._bundles, self._limits, focus.node.bound
        found, statuses = self.milps.sweep(w, limits.given(best, slack, is_first))
        if Status.INFEASIBLE in statuses and bundles.comm.any(self.milps.is_infeasible.any()):
            focus.node = focus.node._replace(bound=math.inf)
            return None
        if bundles.comm.any(np.isinf(found.costs).any()):
            raise Breakdown("no route could solve a bundle's MILP")
        bound = LagrangianBound.of(bundles, w, found.bounds).value
        lost = bundles.consensus.expected(found.values) - bound
        if Status.UNBOUNDED in statuses:
            bound = self._rays.near(w).value
        elif not (is_first or lost <= 2 * max(slack, limits.accuracy(best))):
            limits.raise_limits()
        focus.node = focus.node._replace(bound=max(best, bound))
        return found

    def _fits(self, focus: Focus, points: Floats) -> Any:
        """Which points, as bundles × slots × hedged columns, lie within the node's limits."""
        values, (lower, upper) = self._directions.of(points), focus.box
        margin = FITS * (np.abs(values) + self._bundles.problem.quantity_unit)
        return ((values + margin >= lower[:, None]) & (values - margin <= upper[:, None])).all(
            axis=2
        )
