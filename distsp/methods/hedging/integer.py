"""What the hedging methods share on an integer problem: the oracle, and the use of its answers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distsp.arrays import Floats
from distsp.context import Context
from distsp.heuristics.guide import Budget, BundleGuide
from distsp.heuristics.search import PolicySearch
from distsp.methods.entry import MethodEntry
from distsp.methods.hedging.settings import FOOTPRINT, HedgingSettings
from distsp.methods.method import Method, State
from distsp.parallel.snapshot import Share
from distsp.subproblems.adaptive_limits import AdaptiveLimits, MilpSettings
from distsp.subproblems.bundle_milps import Vertices
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.milp_oracle import MilpOracle

# The bound has stalled if in this many sweeps it has risen by less than this share of the gap.
RECENT_SWEEPS, STALLED = 3, 0.5


@dataclass(frozen=True)
class IntegerSettings(HedgingSettings, MilpSettings):
    """The options of hedging, and those of its MILPs."""


class IntegerMethod(Method[State]):
    def __init__(
        self, settings: IntegerSettings, context: Context, spares_milps: bool = True
    ) -> None:
        problem, comm, run = context.problem, context.comm, context.solver
        self._certificate = context.certificate
        self._bundles = bundles = Bundles(problem, settings.bundle_size or 1, comm, run)
        self._context = context
        self._oracle = MilpOracle(bundles, spares_milps)
        self._search = PolicySearch(context, bundles)
        self._limits, self._bounds = AdaptiveLimits(bundles, settings), list[float]()
        table = self._oracle.table
        self.description = bundles.describe() + (f"; {table.description}" if table else "")

    @property
    def share(self) -> Share:
        return self._bundles.share

    def collect(self, waits: bool) -> None:
        self._search.collect(waits)

    def close(self) -> None:
        self._search.close()

    def _bound_at(self, w: Floats, slack: float = 0.0, is_first: bool = False) -> Vertices:
        """Offer the Lagrangian bound, from MILPs whose values may be out by `slack`."""
        oracle, limits = self._oracle, self._limits
        found, bound = oracle.bound(w, limits.given(oracle.best_bound, slack, is_first))
        self._certificate.offer_bound(*bound)
        self._bounds.append(oracle.best_bound)
        lost = self._bundles.consensus.expected(found.values) - bound.value
        allowed = math.inf if is_first else 2 * max(slack, limits.accuracy(oracle.best_bound))
        if oracle.unbounded_at is None and not lost <= allowed:
            limits.raise_limits()
        return found

    def _vertices_at(self, w: Floats, slack: float = 0.0) -> Vertices:
        return self._oracle.vertices(w, self._limits.given(self._oracle.best_bound, slack))

    def _bound_within_rays(self) -> int:
        """Offer a bound if the last sweep had none, for a bundle's ray. Returns the sweeps."""
        oracle, sweeps = self._oracle, self._oracle.relaxation.sweeps
        if oracle.unbounded_at is not None:
            with self._bundles.comm.timers.measure("bound"):
                self._certificate.offer_bound(*oracle.relaxation.near(oracle.unbounded_at))
        return oracle.relaxation.sweeps - sweeps

    def _search_near(self, z: Floats, x: Floats, is_last: bool) -> float:
        """Call the heuristics near padded solutions. Returns their work, in sweeps."""
        bundles, oracle, certificate = self._bundles, self._oracle, self._certificate
        bounds = self._bounds
        sweeps, gap = oracle.relaxation.sweeps, certificate.objective - certificate.bound
        self._bound_within_rays()
        is_late = len(bounds) >= 2 * RECENT_SWEEPS
        has_stalled = is_late and not bounds[-1] - bounds[-1 - RECENT_SWEEPS] > STALLED * gap
        budget = Budget(self._limits.given(oracle.best_bound), has_stalled, is_last, True)
        work = self._search.improve(BundleGuide.of_oracle(bundles, oracle, z, x), budget)
        if incumbent := self._context.incumbent:  # it is a start for each bundle's MILP
            oracle.milps.kept[:, 0] = bundles.padded(bundles.solutions_of(incumbent))
        else:
            with bundles.comm.timers.measure("incumbent"):
                oracle.relaxation.examine_growth(oracle.proof[0])
        return work + (not certificate.policy) + oracle.relaxation.sweeps - sweeps


def integer_entry(build: Callable[[Any, Context], Method[Any]], settings: type) -> MethodEntry:
    return MethodEntry(
        build,
        settings,
        takes_integers=True,
        has_duality_gap=True,
        footprint=FOOTPRINT,
        ray_search_after=1,  # a sweep of MILPs costs more than that search, which is an LP
    )
