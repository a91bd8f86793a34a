"""How far the bundles' MILPs are searched. Wherever one stops, its dual bound holds."""

import math
from dataclasses import dataclass

from distsp.solvers.interface import MilpLimits
from distsp.subproblems.bundles import Bundles

FIRST_GAP = 1e-2  # the first sweep only has to point the way
SWEEP_SHARE = 0.125  # of the time limit, so that a run gets several sweeps; as much is in reserve
FIRST_NODES = 4000  # which settle most MILPs, so that a few hard ones do not hold up a sweep
LARGEST_FACTOR = 64  # on the first limits; a MILP that needs more is left with its gap
FINEST = 1e-9  # of a value: the relative accuracy of the solvers


@dataclass(frozen=True)
class MilpSettings:
    """The options of every method that solves bundles as MILPs."""

    milp_gap: float | None
    milp_time_limit: float | None


class AdaptiveLimits:
    """The user's gap and time limit if there is one, and otherwise limits that grow with need."""

    def __init__(self, bundles: Bundles, settings: MilpSettings) -> None:
        self._bundles, self._factor = bundles, 1
        self._gap, self._seconds = settings.milp_gap, settings.milp_time_limit
        self._is_automatic = self._gap is None and self._seconds is None
        self._sweep_seconds = SWEEP_SHARE * bundles.settings.seconds_left

    def accuracy(self, value: float) -> float:
        """A difference from this expected cost that is too small to matter to the run's gap."""
        finest = FINEST * abs(value) if math.isfinite(value) else 0.0
        return max(self._bundles.settings.allowed_gap(value), finest)

    def given(self, bound: float, slack: float = 0.0, is_first: bool = False) -> MilpLimits:
        """The limits for MILPs whose values may be out by `slack`, given the bound so far."""
        bundles, gap, abs_gap = self._bundles, self._gap, max(slack, self.accuracy(bound))
        is_only_sweep = not len(bundles.hedged)  # which must then settle the problem
        if gap is None and is_first and not is_only_sweep:
            gap = max(FIRST_GAP, bundles.settings.gap)
        elif gap is None and bound > -math.inf and not is_only_sweep:
            gap = 0.0  # a bundle's own value, with its multipliers, is no measure of what matters
        if is_only_sweep or not self._is_automatic:
            return MilpLimits(gap, abs_gap, self._seconds or math.inf)
        seconds, nodes = self._factor * self._sweep_seconds, self._factor * FIRST_NODES
        return MilpLimits(gap, abs_gap, seconds / max(len(bundles.own), 1), seconds, nodes)

    @property
    def can_rise(self) -> bool:
        return self._is_automatic and self._factor < LARGEST_FACTOR

    def raise_limits(self) -> None:
        """Double the limits, after MILPs were cut too short to be of use."""
        self._factor *= 2 if self.can_rise else 1
