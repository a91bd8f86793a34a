"""The ranks' side of `shares`: runs each job's methods for a few iterations, and counts."""

import gc
import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from distsp.cli.arguments import Request, parse
from distsp.loading import open_source
from distsp.parallel.communicator import Communicator
from distsp.parallel.launch import connect
from distsp.problem.model import CompiledProblem
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.run.preparation import prepare
from distsp.timing import Timers, peak_bytes, process_bytes

ITERATIONS = {"dr": 30, "sddp": 6}
USUAL_ITERATIONS = 3


def peak_since_last() -> int:
    """Without MPI's shared memory, which a host has once and yet each of its ranks is charged."""
    gc.collect()
    peak = peak_bytes() - process_bytes("RssShmem")
    Path("/proc/self/clear_refs").write_text("5")
    return peak


def traffic(problem: CompiledProblem, method: str, comm: Communicator) -> list[float]:
    """This rank's bytes sent, messages and bytes moved in an iteration, after the start."""
    counts, seen = comm.timers.counts, list[list[int]]()
    options = Options(method=method, gap=0.0, abs_gap=0.0)
    options = replace(options, max_iterations=ITERATIONS.get(method, USUAL_ITERATIONS))

    def note(_: object) -> bool:
        seen.append([counts[name] for name in ("bytes_sent", "messages", "bytes_moved")])
        return False

    solve(problem, options, comm, Log(None), should_stop=note)
    return (np.subtract(seen[-1], seen[0]) / (len(seen) - 1)).tolist()


def main() -> None:
    comm, found = connect(Timers()), {}
    for words, methods in json.loads(sys.argv[1]):
        request = parse(words)
        assert isinstance(request, Request)
        peak_since_last()
        problem = prepare(open_source(request.problem, request.parameters), request.options, comm)
        reading = peak_since_last()
        for method in methods:
            figures = traffic(problem, method, comm)
            found[method] = comm.reduce([max(reading, peak_since_last()), *figures], "max").tolist()
    comm.close()
    if comm.is_first:
        print(json.dumps(found))


if __name__ == "__main__":
    main()
