"""Which rank holds which bundles."""

import numpy as np

from distsp.arrays import Floats, Ints, Numbers


def partition(cumulative_work: Numbers, ranks: int, speeds: Floats | None = None) -> Ints:
    """Where each rank's consecutive items start, and then their number.

    `cumulative_work` starts at 0 and has one more entry than there are items. Ranks get work in
    proportion to their speeds, by default equal, and at least one item. If items run out, the idle
    ranks are the last ones.
    """
    items = len(cumulative_work) - 1
    busy = min(ranks, items)
    ends = np.arange(busy + 1) if speeds is None else np.append(0.0, np.cumsum(speeds[:busy]))
    marks = ends * (cumulative_work[-1] / ends[-1])
    order = np.arange(busy + 1)
    spare = np.maximum.accumulate(_items_before(cumulative_work, marks) - order)
    starts = np.minimum(spare, items - busy) + order
    return np.append(starts[:-1], np.full(ranks - busy + 1, items))


def _items_before(cumulative_work: Numbers, marks: Floats) -> Ints:
    """How many items have their middle below each mark. It is a bisection for all marks at once,
    so the work need not be listed."""
    low, high = np.zeros(len(marks), np.int64), np.full(len(marks), len(cumulative_work) - 1)
    while len(at := np.flatnonzero(low < high)):
        tried = (low[at] + high[at]) // 2
        is_before = (cumulative_work[tried] + cumulative_work[tried + 1]) / 2 < marks[at]
        low[at[is_before]], high[at[~is_before]] = tried[is_before] + 1, tried[~is_before]
    return low
