import numpy as np
import pytest
from hypothesis import given, strategies as st

from distsp.examples.aircond import aircond
from distsp.parallel.partition import partition
from distsp.programs.assemble import assemble
from distsp.programs.bundles import cut_into_bundles
from tests.support.examples import examples
from tests.support.random_trees import random_problem


@examples(100)
@given(seed=st.integers(0, 10**6), size=st.integers(1, 12))
def test_bundles_are_small_enough_and_hold_each_scenario_once(seed, size):
    tree = random_problem(seed)[0].tree
    bundles = cut_into_bundles(tree, size)
    held = [None] * bundles.count
    for positions, subtrees in bundles.by_shape(tree, range(bundles.count)):
        for position, scenarios in zip(positions, subtrees.nodes(tree.stages - 1), strict=True):
            held[position] = scenarios
    assert np.array_equal(np.concatenate(held), np.arange(tree.scenarios))
    assert max(map(len, held)) <= size


@examples(100)
@given(sizes=st.lists(st.integers(1, 50), min_size=1, max_size=30), ranks=st.integers(1, 40))
def test_no_rank_is_idle_while_another_has_two_bundles(sizes, ranks):
    counts = np.diff(partition(np.cumsum([0, *sizes]), ranks))
    assert (len(counts), counts.sum()) == (ranks, len(sizes))
    assert (counts[: len(sizes)] >= 1).all()


def test_a_part_of_a_huge_tree_is_built_alone():
    problem = aircond((1000, 25, 10, 10, 8))
    bundles = cut_into_bundles(problem.tree, 20_000)
    [(_, subtrees)] = bundles.by_shape(problem.tree, range(999, 1000))
    assert assemble(problem, subtrees).columns == 4 * (1 + 1 + 25 + 250 + 2500 + 20_000)
    assert subtrees.probabilities(problem.tree) == pytest.approx([1e-3])
