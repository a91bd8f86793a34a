import signal

import pytest
from hypothesis import settings

from distsp.parallel.environment import limit_threads

limit_threads(1)
settings.register_profile("seeded", derandomize=True, max_examples=1, deadline=None, database=None)
settings.register_profile(
    "fresh", settings.get_profile("seeded"), derandomize=False, max_examples=200, print_blob=True
)
settings.load_profile("seeded")


@pytest.fixture
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def hangups():
    """SIGHUP counts, even if the tests run under nohup."""
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGHUP, before)
