"""What a launch looks like from inside: MPI, hosts, solvers, threads, and a timed reduction."""

import json
import os
import sys
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np

from distsp.errors import InputError
from distsp.kernels import library
from distsp.parallel.communicator import Communicator
from distsp.parallel.environment import THREAD_VARIABLES
from distsp.parallel.launch import mpi_library
from distsp.parallel.placement import crowding, hosts
from distsp.run.options import Options
from distsp.run.save import versions
from distsp.run.seats import tally
from distsp.solvers.gurobi_seat import own_seat

REDUCTIONS = {8: 200, 2**20: 10}  # bytes, and how often
SHOWN_HOSTS = 8


def doctor(options: Options, comm: Communicator) -> None:
    found, times = hosts(comm), {size: _seconds(comm, size, n) for size, n in REDUCTIONS.items()}
    licence = _gurobi(options, comm)
    if not comm.is_first:
        return
    try:
        library.load()
        trouble = crowding(found, options.threads)
    except InputError as error:
        trouble = str(error)
    report = {
        "python": sys.executable,
        "versions": versions(),
        "kernels": library.own_variant().name,
        "mpi": mpi_library(),
        "ranks": comm.size,
        "hosts": [{"name": h.name, "ranks": h.ranks, "cores": len(h.cores)} for h in found],
        "gurobi": licence,
        "threads": {name: os.environ[name] for name in THREAD_VARIABLES},
        "reduction_seconds": times,
        "trouble": trouble or None,
    }
    print(json.dumps(report) if options.json else _text(report))


def _seconds(comm: Communicator, size: int, repeats: int) -> float:
    times, values = [], np.ones(size // 8)
    for _ in range(repeats):
        began = perf_counter()
        comm.reduce(values)
        times.append(perf_counter() - began)
    return median(times)


def _gurobi(options: Options, comm: Communicator) -> str:
    """The ranks ask together and keep their seats meanwhile, as they would in a run."""
    is_asking = options.gurobi_seats is None or comm.rank < options.gurobi_seats
    answers = [it for it in comm.collect(own_seat().ask() if is_asking else None) if it]
    comm.any(False)
    own_seat().release()
    is_alike = len(answers) == comm.size and len(set(answers)) == 1
    return str(answers[0]) if is_alike else tally(answers) or "not asked"


def _text(report: dict[str, Any]) -> str:
    shown, hidden = report["hosts"][:SHOWN_HOSTS], len(report["hosts"]) - SHOWN_HOSTS
    times = report["reduction_seconds"].items()
    lines = [
        ("python", report["python"]),
        ("versions", ", ".join(" ".join(item) for item in report["versions"].items())),
        ("kernels", f"{report['kernels']} instructions, on the first host"),
        ("mpi", report["mpi"] or "no library found; distsp runs on one process"),
        ("ranks", report["ranks"]),
        *(("host", f"{h['name']}: {h['ranks']} rank(s) on {h['cores']} core(s)") for h in shown),
        *([("", f"and {hidden} more hosts")] if hidden > 0 else []),
        ("solvers", f"HiGHS, SCIP and PIQP need no licence; Gurobi: {report['gurobi']}"),
        ("threads", ", ".join("=".join(item) for item in report["threads"].items())),
        ("reduction", ", ".join(f"{size:,} bytes in {1e6 * s:,.0f} µs" for size, s in times)),
        ("trouble", report["trouble"] or "none found"),
    ]
    return "\n".join(f"{label:<10} {value}" for label, value in lines)
