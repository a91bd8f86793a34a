import numpy as np

from distsp.cuts.cut_pool import CutPool
from distsp.cuts.feasibility import MOST_CUTS, deepest_cuts
from distsp.parallel.communicator import Communicator
from distsp.timing import Timers

ONLY = np.zeros(1, int)


def add(pool, intercept, group=0):
    pool.put(ONLY, ONLY + group, np.array([[intercept, 1.0]]))


def test_a_full_pool_gives_up_its_least_recently_used_cut():
    pool = CutPool(1, 1, 1, capacity=3)
    for intercept in (1, 2, 3, 4, 5):
        pool.tick()
        pool.note_use(ONLY, pool.intercepts == 1)
        add(pool, intercept)
    assert sorted(pool.rows()[:, 2]) == [1, 4, 5]


def test_idle_optimality_cuts_go_and_feasibility_cuts_stay():
    pool = CutPool(1, 1, 1)
    add(pool, 1)
    add(pool, 2, group=-1)
    for _ in range(5):
        pool.tick(least_patience=2)
    add(pool, 3)
    assert sorted(pool.rows()[:, 2]) == [2, 3]


def test_each_parent_gets_its_deepest_cuts_and_no_two_parallel_ones():
    slopes = np.array([[1, 0], [1, 0], [0, 1], [0, 20], [1, 1], [1, 2], [2, 1], [1, 0]], float)
    violations, parents = np.array([9, 8, 7, 10, 6, 5, 4, 1.0]), np.array([0] * 7 + [2])
    cuts, comm = np.column_stack([violations, slopes]), Communicator(Timers())
    owners, chosen = deepest_cuts(parents, 3, violations, cuts, comm, comm.reduce_in_place)
    assert chosen[owners == 0, 0].tolist() == [9, 7, 6, 5][:MOST_CUTS]
    assert chosen[owners != 0].tolist() == [[1, 1, 0]]
