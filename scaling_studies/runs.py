"""Running distsp as a user would, and reading the run file."""

import json
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py


@dataclass(frozen=True)
class Run:
    summary: dict[str, Any]
    seconds: dict[str, float]  # by phase or activity, on the first rank

    @property
    def seconds_an_iteration(self) -> float:
        """With the bounds and incumbents that the run computed along the way."""
        busy = sum(self.seconds[phase] for phase in ("step", "bound", "incumbent"))
        return busy / self.summary["iterations"]

    @property
    def solver_share(self) -> float:
        busy = sum(self.seconds[phase] for phase in ("start", "step", "bound", "incumbent"))
        return self.seconds["solver"] / busy


def run_distsp(ranks: int, *arguments: str) -> Run:
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [launcher, "-n", str(ranks), sys.executable, "-m", "distsp", *arguments]
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "run.h5")
        subprocess.run([*command, "--output", output], check=True, stdout=subprocess.DEVNULL)
        with h5py.File(output) as file:
            seconds = {name: float(values[0]) for name, values in file["seconds"].items()}
            return Run(json.loads(file["summary"][()]), seconds)
