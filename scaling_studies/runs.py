"""Running distsp as a user would, and reading the run file."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py


@dataclass(frozen=True)
class Run:
    summary: dict[str, Any]
    seconds: dict[str, float]  # by phase or activity, on the first rank
    counts: dict[str, int]  # summed over the ranks
    history: dict[str, list[float]]
    wall_seconds: float  # of the whole command, start-up included
    peak_megabytes: float  # on any one rank
    log: str

    @property
    def seconds_an_iteration(self) -> float:
        """With the bounds and incumbents that the run computed along the way."""
        busy = sum(self.seconds[phase] for phase in ("step", "bound", "incumbent"))
        return busy / self.summary["iterations"]

    @property
    def solver_share(self) -> float:
        busy = sum(self.seconds[phase] for phase in ("start", "step", "bound", "incumbent"))
        return self.seconds["solver"] / busy


def launched(ranks: int, *arguments: str) -> list[str]:
    """The command that runs Python with these arguments on that many ranks."""
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    return [launcher, "-n", str(ranks), sys.executable, *arguments]


def run_distsp(ranks: int, *arguments: str, slowdown: float = 1.0) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        return run_to_file(Path(folder, "run.h5"), ranks, *arguments, slowdown=slowdown)


def run_to_file(output: Path, ranks: int, *arguments: str, slowdown: float = 1.0) -> Run:
    """The last rank's solves take `slowdown` times as long."""
    program, began = ("-m", "distsp", *arguments, "--output", str(output)), time.perf_counter()
    command = launched(ranks, *program)
    if slowdown > 1:
        slow = ":", "-n", "1", "env", f"DISTSP_SLOWDOWN={slowdown}", sys.executable, *program
        command = [*launched(ranks - 1, *program), *slow]
    log = subprocess.check_output(command, text=True)
    wall_seconds = time.perf_counter() - began
    with h5py.File(output) as file:
        return Run(
            json.loads(file["summary"][()]),
            {name: float(values[0]) for name, values in file["seconds"].items()},
            {name: int(values[:].sum()) for name, values in file["counts"].items()},
            {name: values[:].tolist() for name, values in file["history"].items()},
            wall_seconds,
            file["peak_bytes"][:].max() / 1e6,
            log,
        )


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))
