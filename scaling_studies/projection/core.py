"""A rank's simulated core, which the rank shares with its threads and its helper processes.

While the rank works, the clock is the processor time of them all. While it waits, the clock moves
only by what its partners' clocks say, and the others on its core are owed that time.
"""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import Popen
from typing import Any

from scaling_studies.projection.board import RUNNING, Board, processor_time

# Seconds by which the background may fall behind the time that it is owed, or get ahead of it.
BEHIND, AHEAD = 0.005, 0.02
NAP = 0.002


class Core:
    def __init__(self, board: Board, rank: int) -> None:
        self.board, self.rank, board.pids[rank] = board, rank, os.getpid()
        self._offset, self._stopped_at = 0.0, math.nan
        self._helpers: dict[Popen[Any], float] = {}  # with their processor times
        self._paused: set[Popen[Any]] = set()  # by the run itself
        self._ended_helpers = self._owed = self._unseen = 0.0
        self._owed_by_now: Callable[[], float] = float  # to the background, within a wait
        self._holds = False  # the helpers, which are ahead
        self._lock = threading.RLock()

    @property
    def is_waiting(self) -> bool:
        return not math.isnan(self._stopped_at)

    @property
    def has_helpers(self) -> bool:
        return bool(self._helpers)

    def now(self) -> float:
        with self._lock:
            now = self._stopped_at if self.is_waiting else self._offset + self._processor_time()
            self.board.clocks[self.rank] = now
            return now

    def busy(self) -> float:
        """The rank's own processor time, without what it has spent on the simulation."""
        return time.process_time() - self._unseen

    def advance_to(self, moment: float) -> None:
        """Within a wait."""
        self.board.clocks[self.rank] = self._stopped_at = max(self._stopped_at, moment)

    def sleep(self, seconds: float) -> None:
        with self.waiting(wakes_at=(end := self.now() + seconds)):
            self.advance_to(end)

    def note_signal(self, helper: Popen[Any], number: int) -> None:
        """Each helper is announced by a first call, with any number."""
        with self._lock:
            self._helpers.setdefault(helper, 0.0)
            if number == signal.SIGSTOP:
                self._paused.add(helper)
            elif number == signal.SIGCONT:
                self._paused.discard(helper)

    def pace_helpers(self) -> None:
        """Within a wait, which is far longer on the wall: they get only the time that has passed
        for the ranks at work."""
        if self._helpers:
            passed = self.board.clocks[self.board.wakes == RUNNING].min(initial=math.inf)
            ahead = max(passed - self._stopped_at, 0.0) if passed < math.inf else 0.0
            self._hold_helpers(self._owed_by_now() + ahead < -AHEAD / 2)

    @contextmanager
    def waiting(self, wakes_at: float = math.inf) -> Iterator[None]:
        """The clock stands still, unless it is advanced."""
        with self._lock:
            self.board.leads[self.rank] = -math.inf
            self._stopped_at = began = self.now()
            own, every = time.thread_time(), self._processor_time()
            self._hold_helpers(self._owed < -AHEAD / 2)
        self.board.wakes[self.rank] = wakes_at

        def owed() -> float:
            had = self._processor_time() - every - (time.thread_time() - own)
            return self._owed + self._stopped_at - began - had

        self._owed_by_now = owed
        try:
            yield
        finally:
            self.board.wakes[self.rank] = RUNNING
            self._hold_helpers(False)
            while owed() > BEHIND and self._has_background_work():
                time.sleep(NAP)
            with self._lock:
                # Time that nobody wanted is lost. What a thread took beyond that delays the rank.
                self._owed = min(owed(), BEHIND)
                late, self._owed = max(-AHEAD - self._owed, 0.0), max(self._owed, -AHEAD)
                self._unseen += time.thread_time() - own
                self._offset = self._stopped_at + late - self._processor_time()
                self.board.leads[self.rank] = self._stopped_at + late - time.process_time()
                self._stopped_at = math.nan

    def _processor_time(self) -> float:
        with self._lock:
            for helper in list(self._helpers):
                try:
                    self._helpers[helper] = processor_time(helper.pid)
                except OSError:
                    self._ended_helpers += self._helpers.pop(helper)
            return time.process_time() + self._ended_helpers + sum(self._helpers.values())

    def _hold_helpers(self, holds: bool) -> None:
        with self._lock:
            for helper in self._helpers.keys() - self._paused if holds != self._holds else ():
                helper.send_signal(signal.SIGSTOP if holds else signal.SIGCONT)
            self._holds = holds

    def _has_background_work(self) -> bool:
        with self._lock:
            others = (it for it in threading.enumerate() if it is not threading.current_thread())
            tasks = [f"self/task/{it.native_id}" for it in others]
            tasks += [str(helper.pid) for helper in self._helpers]
        for task in tasks:
            with suppress(OSError):
                if Path(f"/proc/{task}/stat").read_text().rpartition(") ")[2][0] in "RD":
                    return True
        return False
