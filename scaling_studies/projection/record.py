"""Runs distsp and writes its trace. Arguments: the trace's path, then distsp's own.

The processor clock is used throughout, so that ranks may outnumber cores.
"""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

import numpy as np

from distsp.arrays import Bools, Floats, Ints, Numbers
from distsp.cli.arguments import Request, parse
from distsp.collection import lasting
from distsp.errors import InputError
from distsp.loading import open_source
from distsp.parallel.communicator import Communicator, Group, Operation
from distsp.parallel.launch import connect
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.preparation import prepare
from distsp.timing import Timers
from scaling_studies.projection.trace import Trace


class Recorder(Timers):
    def __init__(self) -> None:
        super().__init__()
        self._solves: list[tuple[Ints, Ints, Bools, Ints, Floats]] = []
        self._stealings: list[int] = []
        self._balancings: list[int] = []
        self._scenario_starts: Numbers = np.zeros(1, np.int64)
        self._epoch = self._bytes = 0
        self._unclaimed_seconds = self._collective_seconds = self._solving_seconds = 0.0

    def watch(self, comm: Communicator) -> None:
        """From now on. Other collectives than reductions are too rare to count."""
        reduce = comm.reduce_in_groups

        def watched(buffers: Mapping[Group, Floats], operation: Operation) -> None:
            began = process_time()
            reduce(buffers, operation)
            self._collective_seconds += process_time() - began
            self._bytes += sum(buffer.nbytes for buffer in buffers.values())
            self._epoch, self._unclaimed_seconds = self._epoch + 1, 0.0

        def unclocked(wait: Callable[..., Any]) -> Callable[..., Any]:
            def call(*arguments: Any) -> Any:
                began, solving = process_time(), self._solving_seconds
                result = wait(*arguments)
                self._collective_seconds += process_time() - began - self._solving_seconds + solving
                return result

            return call

        for name in ("steal_work", "collect"):
            setattr(comm.stealing, name, unclocked(getattr(comm.stealing, name)))
        comm.reduce_in_groups = watched  # type: ignore[method-assign]
        self._began = perf_counter(), process_time()

    @contextmanager
    def slowed(self) -> Iterator[None]:
        began = process_time()
        yield
        self._unclaimed_seconds += (seconds := process_time() - began)
        self._solving_seconds += seconds

    def note_solves(
        self, scenario_starts: Numbers, bundles: Ints, seconds: Floats, is_shared: bool
    ) -> None:
        weights = seconds + 1e-12  # a library that times only whole batches gives zeros
        shares = weights / weights.sum() * self._unclaimed_seconds
        epochs, batches = (np.full(len(bundles), n) for n in (self._epoch, len(self._solves)))
        self._solves.append((epochs, batches, np.full(len(bundles), is_shared), bundles, shares))
        self._scenario_starts, self._unclaimed_seconds = scenario_starts, 0.0

    def note_stealing(self) -> None:
        self._stealings.append(self._epoch)

    def note_balancing(self) -> None:
        self._balancings.append(self._epoch)

    def trace(self, ranks: int) -> Trace:
        wall, busy = perf_counter() - self._began[0], process_time() - self._began[1]
        if not self._solves:
            raise InputError("the run solved no bundles; take --method ph, fwph or sdm-alm")
        solves = map(np.concatenate, zip(*self._solves, strict=True))
        other = busy - self._collective_seconds - self._solving_seconds
        totals = ranks, wall, other, self._epoch, self._bytes, self._scenario_starts[:]
        marks = np.array(self._balancings, np.int64), np.array(self._stealings, np.int64)
        return Trace(*totals, *marks, *solves)


def record(path: Path, arguments: list[str]) -> None:
    request = parse(["solve", *arguments])
    assert isinstance(request, Request)
    comm = connect(recorder := Recorder())
    with lasting():
        source = open_source(request.problem, request.parameters, request.model_flags)
        problem = prepare(source, request.options, comm)
    comm.any(False)
    recorder.watch(comm)
    solve(problem, request.options, comm, Log(sys.stdout if comm.is_first else None))
    if comm.is_first:
        recorder.trace(comm.size).write(path)


if __name__ == "__main__":
    try:
        record(Path(sys.argv[1]), sys.argv[2:])
    except InputError as error:
        raise SystemExit(f"error: {error}") from None
