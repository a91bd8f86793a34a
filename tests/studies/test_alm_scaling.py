"""The study reads the inside of `dr`, so a change there can leave it measuring nothing."""

from scaling_studies.papers.alm_scaling import PAPER, SCALINGS, errors, steps


def test_the_error_on_the_smallest_tree_falls_sooner_than_the_papers():
    branching, count = next(iter(PAPER.items()))
    assert 1 < steps(errors(branching, None, SCALINGS[0])) < count
