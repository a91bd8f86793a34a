"""The collectives on real ranks, against what one process works out."""

import pytest

from tests.support.running import python

START = """
import numpy as np
from distsp.parallel import tables
from distsp.parallel.launch import connect
from distsp.timing import Timers

comm = connect(Timers())
rank, size = comm.rank, comm.size
"""
ITEMS = """
from distsp.errors import InputError

assert comm.gather("x" * 100 * rank) == ["x" * 100 * k for k in range(size)]
assert comm.collect(rank) == list(range(size)) * comm.is_first
assert comm.preceding([2**60 + rank], "max") == (2**60 + rank - 1 if rank else 0)
low, empty = comm.stacked([np.full((rank, 2), rank), np.zeros((1, 0))])
assert low[:, 1].tolist() == [k for k in range(size) for _ in range(k)] and len(empty) == size
assert comm.deal(k * k for k in range(size)) == rank * rank

def failing():
    yield from range(size - 1)
    raise InputError("no more")

try:
    comm.deal(failing())
except InputError as error:
    assert str(error) == "no more"
else:
    raise AssertionError
"""
ROWS = """
tables.SMALL = tables.LEAST_KEPT = 0
whole, starts = np.arange(120.0).reshape(40, 3), [0, 0, 5, 36, 40]
table, random = comm.table(whole[starts[rank] : starts[rank + 1]]), np.random.default_rng(rank)
for _ in range(50 * rank):  # so that some ranks only answer
    rows = random.integers(40, size=random.integers(30))
    assert (table[rows] == whole[rows]).all()
    assert len(table._kept[0]) <= max(2 * len(table.own), tables.LEAST_KEPT_ROWS) + 1
comm.close()
"""
MOVES = """
from distsp.examples.aircond import aircond
from distsp.parallel.partition import partition
from distsp.solvers.interface import SolverSettings
from distsp.subproblems.bundles import Bundles

bundles, random = Bundles(aircond((3, 2, 4)), 1, comm, SolverSettings()), np.random.default_rng(0)
seen = set()
for _ in range(40):
    seconds, old = random.random(24) ** 8 * 100, bundles.own
    bundles.assign(partition(np.append(0.0, seconds.cumsum()), size))
    moved = comm.redistribute(seconds[list(old)], old, bundles.own)
    assert moved.tolist() == seconds[list(bundles.own)].tolist()
    assert comm._groups.keys() == bundles.shared.groups | {(0, size - 1)}
    seen |= bundles.shared.groups
assert comm.any(len(seen) > len(bundles.shared.groups))
"""


@pytest.mark.parametrize("script", [ITEMS, ROWS, MOVES], ids=["items", "rows", "moves"])
def test_on_four_ranks(script):
    done = python("-c", START + script, ranks=4)
    assert done.returncode == 0, done.stderr
