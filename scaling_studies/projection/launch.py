"""Running a command of distsp's on simulated ranks."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from scaling_studies.projection.bells import Bells
from scaling_studies.projection.board import Board
from scaling_studies.projection.network import Network
from scaling_studies.projection.timeline import Timeline
from scaling_studies.runs import launched

ROOT = Path(__file__).parents[2]
USUAL_NETWORK = Network()


@dataclass(frozen=True)
class Projection:
    timeline: Timeline
    summary: dict[str, Any]
    log: str
    real_seconds: float  # that it took to make


def project(
    ranks: int, *arguments: str, network: Network = USUAL_NETWORK, program: str = "distsp.cli.main"
) -> Projection:
    """The whole command, on that many ranks with a core each. `program` is a module whose `main`
    takes the arguments."""
    crowding = max(ranks / len(os.sched_getaffinity(0)), 1.0)
    settings = {"ranks": ranks, "network": network, "crowding": crowding, "program": program}
    with tempfile.TemporaryDirectory() as name:
        Board(folder := Path(name), ranks, is_new=True)
        Bells.create(folder, ranks)
        settings["launch_seconds"] = _launch_seconds()
        (folder / "settings.json").write_text(json.dumps(settings))
        words = "-m", "scaling_studies.projection.rank", name, *arguments, "--json"
        paths = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT)]))
        began, environment = time.perf_counter(), {**os.environ, "PYTHONPATH": paths}
        done = subprocess.run(
            launched(ranks, *words), capture_output=True, text=True, env=environment
        )
        if not done.stdout or not (folder / f"{ranks - 1}.json").exists():
            raise RuntimeError(f"the run ended with code {done.returncode}:\n{done.stderr}")
        seconds = time.perf_counter() - began
        return Projection(
            Timeline.read(folder, ranks), json.loads(done.stdout), done.stderr, seconds
        )


def inflation(ranks: int) -> str:
    """How much longer the perfectly parallel control jobs project to take than on two ranks: one
    whose ranks seldom meet, and one whose ranks meet every millisecond."""
    ratios = (_control_seconds(ranks, it) / _control_seconds(2, it) for it in ("coarse", "fine"))
    return " to ".join(f"{it:.2f}" for it in ratios)


@cache
def _control_seconds(ranks: int, grain: str) -> float:
    return project(ranks, grain, program="scaling_studies.projection.control").timeline.seconds


@cache
def _launch_seconds() -> float:
    """What the launcher and MPI add to a command here, measured on two ranks."""

    def seconds(command: list[str]) -> float:
        began = time.perf_counter()
        subprocess.run(command, check=True, env={"UCX_MEM_EVENTS": "no", **os.environ})
        return time.perf_counter() - began

    plain, joined = [sys.executable, "-c", ""], launched(2, "-c", "from mpi4py import MPI")
    return statistics.median(seconds(joined) - seconds(plain) for _ in range(3))
