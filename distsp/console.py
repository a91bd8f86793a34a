"""Writing to the standard streams. If nobody reads them any more, the run saves and stops."""

import signal
import sys
from typing import TextIO

from distsp import interrupts


def tell(text: str, stream: TextIO, end: str = "\n") -> None:
    try:
        print(text + end, end="", file=stream, flush=True)
    except OSError:  # a closed pipe, a terminal that has hung up, or a full disk
        interrupts.request(signal.SIGPIPE)


def tell_warning(message: object) -> None:
    tell(f"distsp: warning: {message}", sys.stderr)


def was_cut_off() -> bool:
    """Whether some of the run's output has been lost."""
    return interrupts.has_received(signal.SIGPIPE)
