"""When a dear step, such as a kind of cut or a heuristic, is worth another try."""

import math

PATIENCE = 8  # tries in vain, after which the wait between tries doubles


class Schedule:
    """A step is due while it gains more for its work than the cheap one that it follows, and
    otherwise once that one has had as much work. It counts calls, so all ranks decide alike."""

    def __init__(self, work: float = 1.0) -> None:
        """`work` is that of one try, in units of the cheap step."""
        self._work, self._waited = work, 0
        self._rate, self._misses = 0.0, 0  # the last gain for a unit of work; tries since a gain

    def is_due(self, cheap_gain: float = math.inf) -> bool:
        """Ask once for each cheap step."""
        self._waited += 1
        wait = self._work * 2 ** (self._misses // PATIENCE)
        return self._rate > cheap_gain or self._waited >= wait

    def record(self, gain: float) -> None:
        self._rate, self._waited = gain / self._work, 0
        self._misses = 0 if gain else self._misses + 1
