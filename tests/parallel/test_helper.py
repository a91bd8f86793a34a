"""The messages between a rank and its helper."""

import tracemalloc
from contextlib import closing

import numpy as np

from distsp.parallel.helper import Helper


def test_a_whisper_that_no_call_hears_is_dropped():
    with closing(Helper("math")) as helper:
        helper.wait_until_ready()
        helper.send_update([1.0, 2.0, 3.0])
        helper.ask(-2, abs)
        assert helper.answer(30) == 2


def test_large_arrays_arrive_whole_and_are_not_copied_on_the_way():
    table = np.arange(2.0**21).reshape(2**10, -1)
    arrays = [table, np.arange(3), (table + 1).T, np.zeros(0)]
    with closing(Helper("numpy")) as helper:
        helper.wait_until_ready()
        tracemalloc.start()
        helper.ask(arrays, tuple)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert peak < table.nbytes / 10
        assert all(map(np.array_equal, helper.answer(30), arrays))
