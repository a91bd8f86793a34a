"""A second process that works for a rank, so that the rank can go on communicating.

A thread would not do: PIQP holds Python's global lock for a whole solve. The helper never loads
MPI, and is started afresh, since forking a process that has loaded MPI is unsafe on some networks.
"""

import ctypes
import math
import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, Generic, NamedTuple, TypeVar

from distsp import clock, interrupts
from distsp.collection import lasting
from distsp.errors import OutOfTime, SolverError

Request = TypeVar("Request")
Answer = TypeVar("Answer")
POLL_SECONDS = 0.05
LARGE_BYTES = 2**20
PROGRAM = __name__
SET_PARENT_DEATH_SIGNAL = 1  # of Linux's prctl
_CHANNEL: list[Connection] = []  # in a helper, to its rank


class News(NamedTuple):
    """What a helper or its rank tells the other in the middle of a call."""

    item: Any


class Helper(Generic[Request, Answer]):
    """Calls a function on one request at a time. Raises OSError if no process can be started."""

    def __init__(self, module: str) -> None:
        """The helper imports `module` before it counts as ready."""
        ours, theirs = socket.socketpair()
        with ours, theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-m", PROGRAM, str(theirs.fileno()), module],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            )
            self._channel = Connection(ours.detach())
        self._is_ready = False
        self.on_news: Callable[[Any], None] = lambda item: None

    def is_ready(self) -> bool:
        """Whether the helper has started. Raises OSError if it ended while starting."""
        if not self._is_ready and self._channel.poll():
            try:
                self._is_ready = self._channel.recv()
            except EOFError:
                raise OSError("it ended while starting") from None
        return self._is_ready

    def wait_until_ready(self, deadline: float | None = None) -> None:
        while not self.is_ready():
            if deadline is not None and interrupts.is_time_up(deadline):
                raise OutOfTime
            self._channel.poll(POLL_SECONDS)

    def ask(self, request: Request, function: Callable[[Request], Answer] | None) -> None:
        """Hand over a call. By default the last function is used again, with what it has kept."""
        try:
            _send_call(self._channel, (request, function))
        except OSError:
            raise self._lost() from None

    def answer(self, seconds: float | None) -> Answer | None:
        """The call's answer, or None if there is none within that time. The function's exception is
        raised here, and a request to stop is passed on."""
        end = clock.now() + (math.inf if seconds is None else seconds)
        while (answer := self.listen(min(end - clock.now(), POLL_SECONDS))) is None:
            if interrupts.is_requested():
                self.signal(signal.SIGUSR1)
            if clock.now() >= end:
                break
        return answer

    def listen(self, seconds: float) -> Answer | None:
        """Take one message, if it comes in time. Returns it if it is the answer."""
        try:
            message = self._channel.recv() if self._channel.poll(seconds) else None
        except (EOFError, OSError):
            raise self._lost() from None
        if isinstance(message, BaseException):
            raise message
        if isinstance(message, News):
            self.on_news(message.item)
            return None
        return message

    def send_update(self, item: object) -> None:
        """Send something for the running call to `poll_update`. A large item waits until it
        does."""
        with suppress(OSError):
            self._channel.send(News(item))

    def signal(self, number: int) -> None:
        self._process.send_signal(number)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._channel.close()

    def _lost(self) -> SolverError:
        time.sleep(0.1)  # for its exit code
        return SolverError(
            f"the solver process ended with code {self._process.poll()}; memory may have run out"
        )


def tell(item: object) -> None:
    """In a helper: send news to its rank."""
    _CHANNEL[0].send(News(item))


def poll_update() -> Any:
    """In a helper: what its rank has sent, if anything."""
    return _CHANNEL[0].recv().item if _CHANNEL[0].poll() else None


def _send_call(channel: Connection, call: object) -> None:
    """Large arrays go straight from their memory. Copying gigabytes into a pickle would take
    seconds, in which no time limit can act."""
    large: list[memoryview] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if (view := buffer.raw()).nbytes >= LARGE_BYTES:
            large.append(view)
        return view.nbytes < LARGE_BYTES

    rest = pickle.dumps(call, 5, buffer_callback=stays_inside)
    channel.send((rest, len(large)))
    for view in large:
        channel.send_bytes(view)


def _received_call(channel: Connection, rest: bytes, count: int) -> Any:
    return pickle.loads(rest, buffers=[bytearray(channel.recv_bytes()) for _ in range(count)])


def serve(channel: Connection, module: str) -> None:
    _CHANNEL.append(channel)
    for number in interrupts.SIGNALS:
        signal.signal(number, lambda number, frame: interrupts.request(number))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # its rank decides what a hang-up means
    with suppress(AttributeError):  # elsewhere, an orphan ends after its solve
        ctypes.CDLL(None).prctl(SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    with lasting():
        __import__(module)
    function: Any = None
    with suppress(EOFError, OSError):
        channel.send(True)
        while True:
            if isinstance(message := channel.recv(), News):
                continue  # an update, sent as the call ended
            request, new = _received_call(channel, *message)
            function = new or function
            try:
                answer = function(request)
            except Exception as error:
                answer = error
            channel.send(answer)


if __name__ == "__main__":
    # By its own name, so that the calls see the same channel.
    import_module("distsp.parallel.helper").serve(Connection(int(sys.argv[1])), sys.argv[2])
