"""The one place where a run reads the time. A projection puts a simulated clock in its stead."""

import time
from collections.abc import Callable

now = time.perf_counter
busy = time.process_time  # which stands still while other processes have this one's core
thread_busy = time.thread_time
sleep: Callable[[float], None] = time.sleep


def on_the_wall(seconds: float) -> float:
    """That time as a limit for a library, which has a clock of its own."""
    return seconds
