"""How far the bundles' MILPs are searched. Wherever one stops, its dual bound holds."""

import math

from distsp.solvers.interface import MilpLimits
from distsp.subproblems.bundles import Bundles

FIRST_GAP = 1e-2  # the first sweep only has to point the way
SWEEP_SHARE = 0.125  # of the time limit: shared equally by a sweep's MILPs, and again in reserve
FIRST_NODES, MOST_PATIENCE = 4000, 64


class AdaptiveLimits:
    """The user's gap and time limit if there is one, and otherwise limits that grow with need."""

    def __init__(
        self, bundles: Bundles, gap: float | None, seconds: float | None, nodes: int
    ) -> None:
        self._bundles, self._gap, self._seconds, self._nodes = bundles, gap, seconds, nodes
        self._is_automatic = gap is None and seconds is None
        self._sweep_seconds = SWEEP_SHARE * bundles.settings.seconds_left
        self._patience = 1  # a factor on the automatic limits

    def accuracy(self, value: float) -> float:
        """A difference from this expected cost that is too small to matter to the run's gap."""
        settings = self._bundles.settings
        size = abs(value) if math.isfinite(value) else 0.0
        return max(settings.gap, 1e-9) * size + settings.abs_gap

    def effort(self, bound: float, slack: float = 0.0, is_first: bool = False) -> MilpLimits:
        """For MILPs whose values may be out by `slack`, given the problem's bound so far."""
        bundles, gap, abs_gap = self._bundles, self._gap, max(slack, self.accuracy(bound))
        if not len(bundles.hedged):  # the one sweep that there is must settle it
            return MilpLimits(gap, abs_gap, self._seconds or math.inf)
        if gap is None and is_first:
            gap = max(FIRST_GAP, bundles.settings.gap)
        elif gap is None and bound > -math.inf:
            gap = 0.0  # a bundle's own value, with its prices, is no measure of what matters
        if not self._is_automatic:
            return MilpLimits(gap, abs_gap, self._seconds or math.inf)
        seconds, nodes = self._patience * self._sweep_seconds, self._patience * self._nodes
        return MilpLimits(gap, abs_gap, seconds / max(len(bundles.own), 1), seconds, nodes)

    @property
    def can_rise(self) -> bool:
        return self._is_automatic and self._patience < MOST_PATIENCE

    def raise_limits(self) -> None:
        """After MILPs were cut too short to be of use."""
        self._patience *= 2 if self.can_rise else 1
