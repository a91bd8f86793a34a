"""Numbers of several programs in one vector register.

Numba vectorises only inner loops over adjacent entries, which a sparse factorisation does not have.
So these functions say in NumPy what the instructions of `kernel_build.lanes` do in their place. A
plain number stands for itself in every lane.
"""

from typing import Any

import numpy as np

from distsp.arrays import Floats
from distsp.kernels.declare import inlined

WIDTH = 4  # which fills a register of AVX2; more would only leave the cache sooner
Lanes = Any


def get(array: Floats, row: Any) -> Lanes:
    """A row of a contiguous array that is WIDTH wide."""
    return array[row].copy()


def put(array: Floats, row: Any, value: Lanes) -> None:
    array[row] = value


def larger(one: Lanes, other: Lanes) -> Lanes:
    return np.where(one > other, one, other)


def smaller(one: Lanes, other: Lanes) -> Lanes:
    return np.where(one < other, one, other)


def if_positive(test: Lanes, value: Lanes) -> Lanes:
    """The value where the test is positive, and zero elsewhere, even if the value is no number."""
    return np.where(test > 0, value, np.zeros(WIDTH))


def size(value: Lanes) -> Lanes:
    return np.abs(value)


@inlined
def is_any(array: Floats, row: int) -> bool:
    """Whether some lane of a row is not zero."""
    total = 0.0
    for lane in range(WIDTH):
        total += abs(array[row, lane])
    return total != 0
