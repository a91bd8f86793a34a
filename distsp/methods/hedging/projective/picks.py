"""Which of a rank's bundles are solved next."""

import numpy as np

from distsp.arrays import Floats, Ints


class Picker:
    def __init__(self, rule: str, seed: int, rank: int) -> None:
        self._rule, self._random = rule, np.random.default_rng([seed, rank])

    def pick(self, scores: Floats, idle: Ints, allowed: int, quota: int) -> Ints:
        """`quota` bundles, or more if some would otherwise be idle for over `allowed` iterations.

        Those that have waited longest go first, as early as it takes to meet all their deadlines
        at that pace. A greedy rule gives the other places to the lowest scores.
        """
        oldest = np.argsort(-idle, kind="stable")
        later_places = quota * np.maximum(allowed - idle[oldest], 0)
        urgent = int((np.arange(1, len(idle) + 1) - later_places).max(initial=0))
        others = oldest[urgent:]
        if self._rule == "greedy":
            others = others[np.argsort(scores[others], kind="stable")]
        elif self._rule == "random":
            others = self._random.permutation(others)
        return np.sort(np.append(oldest[:urgent], others[: max(quota - urgent, 0)]))
