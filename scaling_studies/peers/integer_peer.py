"""How soon distsp reaches the gap that mpi-sppy has after 200 seconds, on the same cores."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from statistics import median

from scaling_studies.instances import instance
from scaling_studies.runs import launched, print_header, print_row, run_distsp

SECONDS, RANKS, REPEATS = 200, 2, 3
PEER_RHO = {"dcap233-200": 50, "sslp_5_25-50": 5}
# A line of mpi-sppy's trace: its clock, the iteration, flags, the bound and the incumbent.
TRACE = re.compile(r"^\[ *([\d.]+)\] +\d+ [ A-Z*]*(-?[\d.]+) +(-?[\d.]+) +[\d.]+%", re.MULTILINE)


def peer_gap(files: list[str], rho: float) -> tuple[float, float]:
    """Its gap by distsp's formula, and when it first had it. PH, a bounder and a policy search
    each need a rank of their own."""
    with tempfile.TemporaryDirectory() as folder:
        core, _, stoch = (Path(shutil.copy(file, folder)) for file in files)
        if re.search(r"^\s+rhs\s", core.read_text(), re.MULTILINE):  # it minds the name's case
            stoch.write_text(re.sub(r"\bRHS\b", "rhs", stoch.read_text()))
        options = (
            f"--solver-name gurobi_persistent --max-solver-threads 1 --default-rho {rho} "
            f"--lagrangian --xhatshuffle --rel-gap 0 --max-iterations 100000 --time-limit {SECONDS}"
        )
        program = "-m", "mpi4py", "-m", "mpisppy.generic_cylinders", "--smps-dir", folder
        command = launched(3, *program, *options.split())
        log = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
    trace = [tuple(map(float, line)) for line in TRACE.findall(log)]
    return min(((high - low) / abs(high), at) for at, low, high in trace if at <= SECONDS)


def main() -> None:
    ratios = f"Against {SECONDS} s", "Against its first time"
    print_header("Instance", "mpi-sppy's gap", "First had at", "Method", "Seconds", *ratios)
    for name, rho in PEER_RHO.items():
        files = instance(name).arguments
        gap, first = peer_gap(files, rho)
        for method in ("sdm-alm", "fwph"):
            arguments = *files, "--method", method, "--solver", "highs", "--gap", str(max(gap, 0))
            runs = [run_distsp(RANKS, *arguments) for _ in range(REPEATS)]
            if any(run.summary["status"] != "optimal" for run in runs):
                raise SystemExit(f"{name}: {method} did not reach a gap of {gap:.2%}")
            seconds = median(run.wall_seconds for run in runs)
            lead = f"{SECONDS / seconds:.0f}", f"{first / seconds:.0f}"
            print_row(name, f"{gap:.2%}", f"{first:.0f} s", f"`{method}`", f"{seconds:.1f}", *lead)


if __name__ == "__main__":
    main()
