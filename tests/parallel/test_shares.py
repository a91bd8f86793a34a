"""With a fixed share a rank, more ranks cost each rank no more memory and no more bytes."""

import pytest

from scaling_studies.ranks.shares import SOURCES, measure

FEW, MANY = 2, 8
LEVELS = 3  # of a tree of that many ranks, against one


@pytest.mark.slow
@pytest.mark.parametrize(
    "source", [SOURCES[0], *(pytest.param(it, marks=pytest.mark.long) for it in SOURCES[1:])]
)
def test_nothing_grows_but_the_depth_of_the_collectives(source):
    few, many = measure(source, FEW), measure(source, MANY)
    assert few.keys() == {"ph", "aph", "sdm-alm", "benders", "sddp", "dr"}
    for method, before in few.items():
        assert many[method].peak <= 1.15 * before.peak, method
        assert many[method].sent <= 1.15 * before.sent, method
        assert many[method].messages <= 1.15 * LEVELS * before.messages, method
