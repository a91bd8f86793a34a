"""Which rank holds which bundles."""

import numpy as np

from distsp.arrays import Floats, Ints


def partition(cumulative_work: Ints | Floats, ranks: int, speeds: Floats | None = None) -> Ints:
    """Where each rank's consecutive items start, and then their number.

    `cumulative_work` starts at 0 and has one more entry than there are items. Ranks get work in
    proportion to their speeds, by default equal, and at least one item. If items run out, the idle
    ranks are the last ones.
    """
    items = len(cumulative_work) - 1
    busy = min(ranks, items)
    middles = (cumulative_work[:-1] + cumulative_work[1:]) / 2
    order = np.arange(busy + 1)
    ends = order if speeds is None else np.append(0.0, np.cumsum(speeds[:busy]))
    starts = np.searchsorted(middles, ends * (cumulative_work[-1] / ends[-1]))
    starts = np.minimum(np.maximum.accumulate(starts - order), items - busy) + order
    return np.append(starts[:-1], np.full(ranks - busy + 1, items))
