from bisect import bisect

import pytest

from distsp.examples.catalogue import build_example
from distsp.methods.sddp.path_schedule import GROWTH, MOST_PATHS, PathSchedule

FARMER = build_example("farmer", {}, 0)


@pytest.mark.parametrize("ranks", [1, 2, 32, 4096])
def test_a_pass_beyond_the_first_size_is_a_small_share_of_the_paths_so_far(ranks):
    schedule = PathSchedule(FARMER, 100, ranks)
    sizes = [schedule.of(k) for k in range(300)]
    assert sizes == sorted(sizes) and sizes[0] <= ranks and sizes[-1] <= MOST_PATHS
    assert all(it <= max(sizes[0], GROWTH * sum(sizes[:k])) for k, it in enumerate(sizes))


def test_sixteen_times_the_ranks_need_a_fifth_of_the_passes_for_as_many_paths():
    schedules = PathSchedule(FARMER, 100, 2), PathSchedule(FARMER, 100, 32)
    few, many = (bisect(range(10_000), 10_000, key=it.before) for it in schedules)
    assert many < few / 5


def test_a_cut_may_be_idle_for_the_latter_half_of_the_paths():
    schedule = PathSchedule(FARMER, 100, 32)
    since = 50 - schedule.patience(50)
    assert schedule.before(since) <= schedule.before(50) / 2 < schedule.before(since + 1)


def test_passes_over_milps_stay_small():
    schedule = PathSchedule(build_example("dcap", {}, 0), 100, 2)
    assert schedule.of(1000) == schedule.of(0) == 2
