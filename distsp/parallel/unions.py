"""Unions over the ranks. The first has most of the items, so only the others' new ones are sent."""

from collections.abc import Iterable
from itertools import chain
from typing import TypeVar

import numpy as np

from distsp.arrays import Ints
from distsp.parallel.communicator import Communicator

Key = TypeVar("Key")


def ordered_union(comm: Communicator, own: Iterable[Key]) -> list[Key]:
    """All ranks' keys, as they first appear."""
    mine = dict.fromkeys(own)
    # A rank with no keys at all would leave the others to send every one.
    first = int(comm.reduce(comm.rank if mine else comm.size - 1, "min"))
    known = comm.broadcast(mine, first)
    new = comm.gather([key for key in mine if key not in known])
    return list(known | dict.fromkeys(chain.from_iterable(new)))


def sorted_union(comm: Communicator, own: list[Ints]) -> Ints:
    mine = np.unique(np.concatenate([np.zeros(0, np.int64), *own]))
    known = comm.broadcast(mine)
    return np.union1d(known, np.concatenate(comm.gather(np.setdiff1d(mine, known))))
