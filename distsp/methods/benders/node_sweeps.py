"""When the scenarios' LPs are solved at a fractional node of the master's search."""

from distsp import clock

MOST_SHARE, LEAST_SHARE = 0.7, 0.03  # of the search's work
NODES_A_SWEEP = 10  # the work of one, where a run must not depend on the clock
NEWS = 0.2  # the last sweep's weight in the mean


class NodeSweeps:
    """Their share of the work follows the part of a node's gap that the last ones have closed."""

    def __init__(self, is_timed: bool) -> None:
        self._is_timed, self._closed, self._mark = is_timed, 1.0, clock.now()
        self._on_sweeps = self._on_nodes = 0.0  # the work so far

    def resume(self) -> None:
        """The time since the last call was not the search's."""
        self._mark = clock.now()

    def is_due(self) -> bool:
        """Ask at each node that no known cut removes."""
        self._on_nodes += self._work(1)
        share = max(MOST_SHARE * self._closed, LEAST_SHARE)
        return self._on_sweeps <= share * (self._on_sweeps + self._on_nodes)

    def record(self, closed: float) -> None:
        self._closed += NEWS * (min(closed, 1.0) - self._closed)
        self._on_sweeps += self._work(NODES_A_SWEEP)

    def _work(self, count: int) -> float:
        before, self._mark = self._mark, clock.now()
        return self._mark - before if self._is_timed else count
