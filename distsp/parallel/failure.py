"""Ending every rank, with one message, when some or all of them have failed."""

import os
import sys
import time
from collections.abc import Callable

from mpi4py import MPI

GRACE_SECONDS = 2.0  # for the other ranks to fail too, so that all can leave in order
FLUSH_SECONDS = 0.2  # launchers drop the output that they have not forwarded when a rank aborts


def end_all_ranks(channel: MPI.Intracomm, message: str, exit_code: int) -> None:
    """Return if all ranks fail within the grace time. Otherwise the lowest failed rank aborts."""
    rank, size = channel.Get_rank(), channel.Get_size()
    if _happens_within(GRACE_SECONDS, channel.Ibarrier().Test):
        return
    notices = [channel.Isend(b"!", higher) for higher in range(rank + 1, size)]
    if _happens_within(GRACE_SECONDS / 2, channel.Iprobe):
        # A lower rank speaks and aborts. Go on only if it somehow does not.
        _happens_within(5 * GRACE_SECONDS, lambda: MPI.Request.Testall(notices) and False)
    print(f"distsp: {message} (on rank {rank} of {size})", file=sys.stderr, flush=True)
    sys.stdout.flush()
    time.sleep(FLUSH_SECONDS)
    # MPI adds its own notice of the abort, which would read as a second error.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
    MPI.COMM_WORLD.Abort(exit_code)


def _happens_within(seconds: float, condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if condition():
            return True
        time.sleep(0.002)
    return False
