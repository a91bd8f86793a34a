"""Which rank holds which bundles."""

import numpy as np

from distsp.arrays import Floats, Ints


def partition(cumulative_work: Ints | Floats, ranks: int) -> Ints:
    """Where each rank's consecutive items start, and then their number.

    `cumulative_work` starts at 0 and has one more entry than there are items. Ranks get about equal
    work and at least one item. If items run out, the idle ranks are the last ones.
    """
    items = len(cumulative_work) - 1
    busy = min(ranks, items)
    middles = (cumulative_work[:-1] + cumulative_work[1:]) / 2
    order = np.arange(busy + 1)
    starts = np.searchsorted(middles, order * (cumulative_work[-1] / busy))
    starts = np.minimum(np.maximum.accumulate(starts - order), items - busy) + order
    return np.append(starts, np.full(ranks - busy, items))
