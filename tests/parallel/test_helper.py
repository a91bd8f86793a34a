"""The messages between a rank and its helper."""

from contextlib import closing

from distsp.parallel.helper import Helper


def test_a_whisper_that_no_call_hears_is_dropped():
    with closing(Helper("math")) as helper:
        helper.wait_until_ready()
        helper.whisper([1.0, 2.0, 3.0])
        helper.ask(-2, abs)
        assert helper.answer(30) == 2
