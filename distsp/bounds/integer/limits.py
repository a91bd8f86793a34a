"""How far the bundles' MILPs are searched. Wherever one stops, its dual bound holds."""

import math

from distsp.bounds.decomposition import Decomposition
from distsp.solvers.interface import Effort

FIRST_GAP = 1e-2  # the first sweep only has to point the way
SWEEP_SHARE = 0.125  # of the time limit: shared equally by a sweep's MILPs, and again in reserve
FIRST_NODES, MOST_PATIENCE = 4000, 64


class MilpLimits:
    """The user's gap and time limit if there is one, and otherwise limits that grow with need."""

    def __init__(
        self, parts: Decomposition, gap: float | None, seconds: float | None, nodes: int
    ) -> None:
        self._parts, self._gap, self._seconds, self._nodes = parts, gap, seconds, nodes
        self._is_automatic = gap is None and seconds is None
        self._sweep_seconds = SWEEP_SHARE * parts.settings.seconds_left
        self._patience = 1  # a factor on the automatic limits

    def accuracy(self, value: float) -> float:
        """A difference from this expected cost that is too small to matter to the run's gap."""
        settings = self._parts.settings
        size = abs(value) if math.isfinite(value) else 0.0
        return max(settings.gap, 1e-9) * size + settings.abs_gap

    def effort(self, bound: float, slack: float = 0.0, is_first: bool = False) -> Effort:
        """For MILPs whose values may be out by `slack`, given the problem's bound so far."""
        parts, gap, abs_gap = self._parts, self._gap, max(slack, self.accuracy(bound))
        if not len(parts.hedged):  # the one sweep that there is must settle it
            return Effort(gap, abs_gap, self._seconds or math.inf)
        if gap is None and is_first:
            gap = max(FIRST_GAP, parts.settings.gap)
        elif gap is None and bound > -math.inf:
            gap = 0.0  # a bundle's own value, with its prices, is no measure of what matters
        if not self._is_automatic:
            return Effort(gap, abs_gap, self._seconds or math.inf)
        seconds, nodes = self._patience * self._sweep_seconds, self._patience * self._nodes
        return Effort(gap, abs_gap, seconds / max(len(parts.own), 1), seconds, nodes)

    @property
    def can_relent(self) -> bool:
        return self._is_automatic and self._patience < MOST_PATIENCE

    def relent(self) -> None:
        """After MILPs were cut too short to be of use."""
        self._patience *= 2 if self.can_relent else 1
